"""All that exists only for earlier releases, so a reader can skip it.

Two modules are used from outside: `forwarding` on import, and `labels` for stored trials.

    names             where old modules and names are now
    forwarding        the import hook that makes them work, for copied notebooks and stored pickles
    labels            the labels of users' methods and problems in trial tables of 1.2
    choice            the inside of the choice, as pickles and programs of 1.0 to 1.4 know it
    study             the sweep behind copies of the experiment notebooks of 1.1 and 1.2
    selection_study   the comparison behind copies of the selection notebook
    helpers           other functions that only such copies call
"""
