# @package encoder
embedding: 0
subset: 1
dropout: 0.1
