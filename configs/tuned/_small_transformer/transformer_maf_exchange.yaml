# @package encoder
# The paper's sizes. The preset's are those of its authors' example for Solar.
width: 32
heads: 8
