"""Regenerate explorer.png. From the checkout: python -m docs.images.explorer_screenshot"""

from pathlib import Path

from tests.widgets import lab


def main() -> None:
    with lab.open_explorer(width=1300) as explorer:
        explorer.get_by_label("Example").select_option("mapk_cascade")
        explorer.get_by_text("load('mapk_cascade')").wait_for()
        explorer.get_by_text("Download:").wait_for()
        explorer.locator("img.mlssa-paths.mlssa-mean").wait_for()
        explorer.page.mouse.move(0, 0)
        area, last = (
            explorer.bounding_box(),
            explorer.get_by_text("The same in Python").bounding_box(),
        )
        area = {"x": area["x"] - 8, "y": area["y"] - 6, "width": area["width"] + 12}
        area["height"] = last["y"] - 2 - area["y"]
        explorer.page.screenshot(path=Path(__file__).with_name("explorer.png"), clip=area)


if __name__ == "__main__":
    main()
