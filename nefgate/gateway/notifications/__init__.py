"""Notifications, on their way from a backend to an AF.

    swap > intake > queue > dispatcher > courier > screen > sender or sockets

A *callback* is one destination that an AF gave, sealed into the URL that the backend gets instead.
A *subscription* groups the callbacks of one resource. Its *lane* is its part of the queue, which
one worker at a time claims and empties in order.
"""
