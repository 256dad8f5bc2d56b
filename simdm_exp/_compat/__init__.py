"""Released names that simdm itself no longer uses. Each still works, with a DeprecationWarning.

To retire a name, delete it from its module and add a line to any `.toml` file here. The import hook
in `moved.py` reads them all. Modules are named without the leading `simdm_exp.`:

    ["recovery.checks"]                     # the released module; its file may be gone
    PROBES = "sensing.structure"            # it lives there now, under the same name
    too_far = "recovery.choice:refusal"     # or under another
    inspect_matrix = "_compat.unused"       # nothing uses it, so its code is in this package
    "Traits.kind" = "_compat.checks:kind"   # a method, property or constant of a living class
    Message = { t_g = "tau_s" }             # a living class or function, with renamed attributes
                                            # or arguments
    Demand = 3                              # a named tuple that has grown, and unpacks as three;
                                            # among renamed fields, write __len__ = 3

Nothing outside this package imports from it. tests/test_released_names.py says what is missing.
"""
