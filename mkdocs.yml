site_name: manyspin
theme:
  name: readthedocs
  highlightjs: false
markdown_extensions: [tables, fenced_code]
nav:
  - index.md
  - tutorial.md
  - conventions.md
  - formulas.md
  - methods.md
  - accuracy.md
  - driven.md
  - detection.md
  - optimise.md
  - fit.md
  - superradiance.md
  - spectra.md
  - composite.md
  - atoms.md
  - study-file.md
  - results.md
  - sweeps.md
  - qutip.md
  - paper.md
  - api.md
  - limits.md
  - performance.md
  - design.md
