"""Results or a survey in, an HTML page or a PNG picture out.

The entry points are `journey.html`, `survey.survey_html` and `png.png`. A map is first described
as layers in metres (`plan`, `layers`), which bokeh draws for a page (`maps`) and matplotlib for a
picture (`png`). `document` puts a page's figures, scripts and style into one file.
"""
