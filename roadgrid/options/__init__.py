"""Each option's one declaration, from which its flag, its recipe key and its keyword follow.

The command line imports these modules to print its help, so they import no heavy library.
"""
