"""The default preset."""

from functools import partial

from tphsmm_ros.model.preprocessing import outliers, training_set

find_keyposes = partial(training_set.find_keyposes, preset="default")
find_outliers = outliers.find_outliers
