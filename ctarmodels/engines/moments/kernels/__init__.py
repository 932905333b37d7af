"""The compiled loops of the moment filter.

They run several parameter vectors side by side with vector instructions. Each is a *lane*, and a
*block* is the ``WIDTH`` lanes of one `Vector`. Start with `recursion`; `steps` defines the
notation.
"""
