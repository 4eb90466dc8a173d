site_name: manyspin
theme:
  name: readthedocs
  highlightjs: false
markdown_extensions: [tables, fenced_code]
nav:
  - Start: [index.md, tutorial.md, gallery.md]
  - Describe your experiment: [conventions.md, driven.md, composite.md, atoms.md, superradiance.md]
  - Ask what you will measure: [formulas.md, detection.md, spectra.md]
  - Make it better: [sweeps.md, optimise.md, fit.md]
  - Trust the answer: [accuracy.md, methods.md, paper.md, qutip.md]
  - Look it up: [study-file.md, results.md, api.md, limits.md, performance.md, design.md]
