# What a table's add= and simdm_exp.benchmark fill in for a method that has no file here.
_target_: ???
name: custom
_search_: {}
