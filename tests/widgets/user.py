"""The explorer without a browser, driven through the controls that a user sees."""

import html
import re

import ipywidgets

from mlssa.widgets import Explorer


class User:
    """One who waits for each run to end, unless told not to."""

    def __init__(self, model=None):
        self.explorer = Explorer(model)

    def visible(self, widget=None):
        widget = widget or self.explorer
        if widget.layout.display != "none":
            yield widget
            for child in getattr(widget, "children", ()):
                yield from self.visible(child)

    def find(self, name):
        return next(
            widget
            for widget in self.visible()
            if name
            in (getattr(widget, trait, "") for trait in ("description", "placeholder", "tooltip"))
        )

    def of_kind(self, kind):
        return [widget for widget in self.visible() if isinstance(widget, kind)]

    def box(self, label):
        slider = self.find(label)
        return next(r for r in self.of_kind(ipywidgets.HBox) if slider in r.children).children[1]

    def edit(self, values):
        """Without waiting. A list is set by the label that it shows."""
        for name, value in values.items():
            control = (
                self.of_kind(ipywidgets.ToggleButtons)[0] if name == "View" else self.find(name)
            )
            by_label = name in ("View", "Measure", "Condition", "Reaction")
            setattr(control, "label" if by_label else "value", value)

    def fill(self, values):
        self.edit(values)
        return self.settled()

    def press(self, name):
        self.find(name).click()
        return self.settled()

    def upload(self, name, content):
        sent = {"name": name, "type": "", "size": len(content), "last_modified": 0}
        self.find("Upload").set_state({"value": [sent | {"content": memoryview(content)}]})
        return self.settled()

    def settled(self):
        assert self.explorer.wait(120)
        return self.explorer.result

    @property
    def page(self):
        return "\n".join(text.value for text in self.of_kind(ipywidgets.HTML | ipywidgets.Label))

    @property
    def pictures(self):
        return [bytes(image.value) for image in self.of_kind(ipywidgets.Image)]

    def run_shown_code(self, **names):
        """Returns the names that it defines."""
        exec(html.unescape(re.search("<pre>(.*)</pre>", self.page, re.DOTALL)[1]), names)
        return names
