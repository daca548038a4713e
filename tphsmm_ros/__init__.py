"""Robot learning from demonstration. The Python interface is `tphsmm_ros.api`."""

from pkgutil import extend_path

# The generated msg, srv and action modules live in another folder of the same name.
__path__ = extend_path(__path__, __name__)
