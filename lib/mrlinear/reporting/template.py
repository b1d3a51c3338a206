"""The page's markup and style, as a Jinja template."""

TEMPLATE = """\
{% macro tiles(figures) %}
<dl>
  {% for name, value in figures.items() %}
  <div><dt>{{ name }}</dt><dd>{{ value | shown }}</dd></div>
  {% endfor %}
</dl>
{% endmacro %}
<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{{ name }} · mrlinear</title>
<style>
body { max-width: 78rem; margin: 2.5rem auto; padding: 0 1rem; background: #f6f8fb;
  color: #0f172a; font: 15px/1.45 system-ui, sans-serif; print-color-adjust: exact }
h1 { margin: 0; font-size: 1.7rem; overflow-wrap: anywhere }
h2 { margin: 2.4rem 0 .5rem; font-size: 1.2rem }
h3 { margin: 0 0 .15rem; font-size: .95rem }
p, dt, th, footer { color: #566377 }
p { margin: .3rem 0 .8rem; overflow-wrap: anywhere }
code { display: inline-block; margin-right: .8em }
footer { margin-top: 2rem; font-size: .85rem }
h1 small { padding: .2rem .7rem; border-radius: 1rem; font-size: .85rem; vertical-align: middle;
  white-space: nowrap; background: #d5f5ec; color: #0b5f55 }
h1 small.stopped { background: #fde7c7; color: #8a4306 }
dl, .cards { display: grid; gap: .75rem; margin: 0 0 .75rem }
dl { display: flex; flex-wrap: wrap }
dl div { flex: 1 0 5rem }
dl div, figure { margin: 0; padding: .7rem .9rem; background: white; border: 1px solid #e2e8f0;
  border-radius: .5rem; break-inside: avoid }
dt, th, figure p { margin: 0; font-size: .82rem; font-weight: normal }
dd { margin: 0; font-size: 1.15rem; font-weight: 600 }
.cards { grid-template-columns: repeat(auto-fit, minmax(min(22rem, 100%), 1fr)) }
figure { overflow-x: auto }
svg { display: block; width: 100%; max-width: 33rem; overflow: visible }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .5rem; text-align: right; white-space: nowrap }
td { border-top: 1px solid #eef2f7 }
tr > :first-child { padding-left: 0 }
.text { text-align: left; white-space: normal; overflow-wrap: anywhere; min-width: 6rem }
td.bar { width: 28%; min-width: 4rem }
td.bar div { height: .65rem; border-radius: 2px; background: #2563eb }
td.bar div.negative { background: #ea8a0c }
</style>
</head>
<body>
<header>
  <h1>{{ name }}
    <small{% if status != "Converged" %} class="stopped"{% endif %}>{{ status }}</small>
  </h1>
  <p>{% for setting in settings %}<code>{{ setting }}</code> {% endfor %}</p>
  {% if figures %}{{ tiles(figures) }}{% endif %}
</header>
{% for section in sections %}
<section>
  <h2>{{ section.title }}</h2>
  {% if section.text %}<p>{{ section.text }}</p>{% endif %}
  {% if section.figures %}{{ tiles(section.figures) }}{% endif %}
  <div class="cards">
    {% for chart in section.charts %}
    <figure><h3>{{ chart.title }}</h3><p>{{ chart.caption }}</p>{{ chart.svg | safe }}</figure>
    {% endfor %}
  </div>
  <div class="cards">
    {% for table in section.tables %}
    {% set texts = ("Block", "C", "Class", "Date", "Feature", "Phase", "Reason", "Status") %}
    <figure>
      {% if table.title %}<h3>{{ table.title }}</h3>{% endif %}
      <table>
        <tr>
          {% for name in table.rows[0] %}
          <th{% if name in texts %} class="text"{% endif %}>{{ name }}</th>
          {% endfor %}
        </tr>
        {% for row in table.rows %}
        <tr>
          {% for name, cell in row.items() %}
          {% if cell is bar %}
          <td class="bar"><div{% if cell.share < 0 %} class="negative"{% endif %}
            style="width: {{ (100 * cell.share) | abs | round(1) }}%"></div></td>
          {% else %}
          <td{% if name in texts %} class="text"{% endif %}>{{ cell | shown }}</td>
          {% endif %}
          {% endfor %}
        </tr>
        {% endfor %}
      </table>
    </figure>
    {% endfor %}
  </div>
</section>
{% endfor %}
<footer>Written by mrlinear {{ version }}.</footer>
</body>
</html>
"""
