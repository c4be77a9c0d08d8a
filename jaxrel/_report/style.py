"""The page's style sheet: for a desk, a phone and paper."""

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1d2329; background: #fff;
  max-width: 70rem; margin: 0 auto; padding: 0.75rem 1.25rem 4rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; margin: 0.25rem 0 0 }
h2 { font-size: 1.3rem; margin-top: 2.2rem; border-bottom: 1px solid #cfd6dc; break-after: avoid }
header p { margin: 0 0 0.75rem; color: #4d5964 }
nav { margin-top: 1.25rem }
nav a { color: #175d9c; margin-right: 1.1rem; text-decoration: none; display: inline-block }
.cards { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(15.5rem, 100%), 1fr));
  gap: 0.7rem; margin-top: 0.7rem }
.cards .card, .trust { border: 1px solid #cfd6dc; border-radius: 6px; padding: 0.6rem 0.9rem;
  break-inside: avoid }
.card h3 { font-size: 0.875rem; margin: 0; color: #4d5964 }
.card p { margin: 0; font-size: 0.9rem; line-height: 1.35 }
.card .answer { font-size: 1.2rem; font-weight: 650; margin: 0.1rem 0 0.2rem }
.trust { border-left-width: 6px }
.trust ul { margin: 0; padding-left: 1.3rem; font-size: 0.9rem; line-height: 1.35 }
.doubts { list-style: "!  " }
.checks { list-style: "\\2013  " }
.good { background: #eef7ee; border-left-color: #2e7d32 }
.unsure { background: #fdf5e1; border-left-color: #d9a21b }
.poor { background: #fdecea; border-left-color: #c62828 }
dl { display: grid; grid-template-columns: fit-content(40%) minmax(0, 1fr); gap: 0.2rem 1.25rem }
dt { font-weight: 600; overflow-wrap: break-word }
dd { margin: 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: 1rem 0 }
th, td { padding: 0.25rem 0.7rem; text-align: left; border-bottom: 1px solid #e4e8ec }
th { border-color: #8a96a1; overflow-wrap: normal }
tr { break-inside: avoid }
.number { text-align: right }
td.number { white-space: nowrap }
td:not(.number) { min-width: 4.5em }
#summary table { font-size: 0.9rem; margin: 0.6rem 0 }
.marked { background: #e9f2fa; font-weight: 600 }
.note { background: #fdf5e1; border-left: 4px solid #d9a21b; padding: 0.45rem 0.8rem }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr));
  gap: 1.25rem; margin: 1.25rem 0 }
figure { margin: 0; break-inside: avoid }
img { width: 100% }
figcaption { font-size: 0.875rem; color: #4d5964 }
@media screen and (max-width: 46rem) {
  body { padding-inline: 0.75rem }
  h1 { font-size: 1.3rem }
  table, tbody { display: block }
  thead { position: absolute; width: 1px; height: 1px; overflow: hidden; clip-path: inset(50%) }
  tbody tr { display: grid; grid-template-columns: repeat(3, minmax(0, 1fr)); padding: 0.35rem 0;
    border-bottom: 1px solid #cfd6dc }
  td:not(.number) { min-width: 0 }
  td, td.number { border: 0; padding: 0 0.4rem; text-align: left; white-space: normal }
  td:first-child { grid-column: 1 / -1; font-weight: 600 }
  td::before { content: attr(data-label); display: block; font-size: 0.75rem; font-weight: 400;
    color: #4d5964 }
  td:first-child::before { display: inline; margin-right: 0.4rem }
}
@page { margin: 15mm }
@media print {
  body { font-size: 10pt; padding: 0; print-color-adjust: exact }
  nav { display: none }
  th, td { padding-inline: 0.4rem }
  .cards, .plots { grid-template-columns: 1fr 1fr }
}
"""
