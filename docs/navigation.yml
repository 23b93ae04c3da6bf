root: docs/index
subtrees:
  - caption: Tutorial
    entries:
      - file: README
        title: Install, and a first look
      - file: docs/tutorial
        title: From two users to a theorem
  - caption: How-to
    entries:
      - file: docs/validator
      - file: docs/extending
      - file: docs/cookbook
      - file: docs/own-theorem
      - file: docs/search
      - file: docs/records
      - file: docs/studies
      - file: docs/baselines
      - file: docs/slots
      - file: docs/figures
      - file: docs/publishing
  - caption: Explanation
    entries:
      - file: docs/model
      - file: docs/findings
      - file: docs/theorems
      - file: docs/general-game
      - file: docs/certificate
      - file: docs/solvers
  - caption: Reference
    entries:
      - file: docs/inputs
      - file: docs/api
      - file: docs/docstrings
      - file: docs/equations
      - file: validation/catalogue/README
      - file: docs/performance
      - file: docs/architecture
      - file: CONTRIBUTING
