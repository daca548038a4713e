# A whole learned model.
string skill
uint8[] data  # the bytes of its model file
