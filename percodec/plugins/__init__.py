"""`import percodec.plugins` lets Pillow and imageio read and write .pcv. Neither finds plugins by itself."""

from percodec.plugins import for_imageio, for_pillow

for_imageio.register()
for_pillow.register()
