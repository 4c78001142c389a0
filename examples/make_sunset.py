"""Draws sunset.png, a picture for the matrix of sign.toml."""

from PIL import Image, ImageDraw

picture = Image.new("RGB", (32, 16))
pen = ImageDraw.Draw(picture)
for row in range(16):
    pen.line([(0, row), (31, row)], (30 + 12 * row, 30 + 3 * row, 150 - 7 * row))
pen.ellipse([21, 2, 27, 8], "#ffd040")
pen.polygon([(0, 15), (0, 11), (8, 4), (16, 12), (20, 10), (28, 15)], "#108050")
pen.polygon([(6, 6), (8, 4), (10, 6)], "white")
picture.save("sunset.png")
