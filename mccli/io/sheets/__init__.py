"""Tables and arrays that are read whole, so that they can be written again with their blanks filled."""
