"""Regenerate explorer.png. From the checkout: python -m docs.images.explorer_screenshot"""

from pathlib import Path

from tests.widgets import lab


def main() -> None:
    with lab.open_explorer(width=1300) as explorer:
        explorer.get_by_label("Example").select_option("predator_prey")
        explorer.get_by_text("load('predator_prey')").wait_for()
        links = explorer.get_by_text("Download:")
        links.wait_for()
        explorer.locator("img.mlssa-paths.mlssa-mean").wait_for()
        explorer.page.mouse.move(0, 0)
        area, last = explorer.bounding_box(), links.bounding_box()
        area = {"x": area["x"] - 8, "y": area["y"] - 6, "width": area["width"] + 16}
        area["height"] = last["y"] + last["height"] + 4 - area["y"]
        explorer.page.screenshot(path=Path(__file__).with_name("explorer.png"), clip=area)


if __name__ == "__main__":
    main()
