"""Figures. No display is needed.

`request` checks what the user asks for, `lines` takes the curves from a `source`, `figures` lays
out the panels, and `painter` draws into them on the axes of `scales`. `names`, `style` and `page`
say what a series is called, how it looks, and how a figure fits a page. `scene` draws one capture.
"""
