# @package _global_
# Only its flow differs, in realnvp/.
{}
