"""x"""

TACTICS = ()


def looks_false(goal, search):
    return False
