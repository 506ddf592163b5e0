"""All that exists only for earlier releases. Nothing else uses it, so a reader can skip it.

names       where old modules and names are now
forwarding  the import hook that makes them work, for copied notebooks and stored pickles
    choice      the inside of the choice, as pickles and programs of 1.0 to 1.3 know it
    study       the sweep behind copies of the experiment notebooks of 1.1 and 1.2
    selection_study   the comparison behind copies of the selection notebook
    helpers     other functions that only such copies call
"""
