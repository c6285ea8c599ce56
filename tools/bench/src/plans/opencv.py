"""Times OpenCV's search for an area of a screen, and prints that with the places that it finds.

The screen is a file of BGRA pixels. The arguments are its path, the threshold, how many runs to make, and the
screen's width and height and the area's left, top, width and height.
"""

import importlib
import json
import statistics
import sys
import time


def main(path: str, threshold: float, numbers: list[int]) -> None:
    cv2, numpy = map(importlib.import_module, ["cv2", "numpy"])
    runs, screen_width, screen_height, left, top, width, height = numbers
    screen = numpy.fromfile(path, numpy.uint8).reshape(screen_height, screen_width, 4)
    template = cv2.cvtColor(screen[top : top + height, left : left + width], cv2.COLOR_BGRA2GRAY)
    matching, whole = [], []
    for _ in range(runs):
        began = time.perf_counter()
        gray = cv2.cvtColor(screen, cv2.COLOR_BGRA2GRAY)
        converted = time.perf_counter()
        scores = cv2.matchTemplate(gray, template, cv2.TM_CCOEFF_NORMED)
        matching.append(time.perf_counter() - converted)
        places = numpy.flatnonzero(scores >= threshold)
        whole.append(time.perf_counter() - began)
    hits: list[tuple[int, int]] = []
    for place in sorted(places, key=lambda place: -round(float(scores.flat[place]), 4)):
        y, x = divmod(int(place), scores.shape[1])
        if all(abs(x - x0) > width // 2 or abs(y - y0) > height // 2 for x0, y0 in hits):
            hits.append((x, y))
    print(json.dumps([1000 * statistics.median(matching), 1000 * statistics.median(whole), sorted(hits)]))


main(sys.argv[1], float(sys.argv[2]), [int(word) for word in sys.argv[3:]])
