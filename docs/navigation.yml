root: docs/index
subtrees:
  - caption: Start
    entries:
      - file: README
        title: Install, and a first look
  - caption: Check the paper
    entries:
      - file: docs/tutorial
        title: From two users to a theorem
      - file: docs/model
      - file: docs/findings
      - file: docs/validator
      - file: docs/search
      - file: docs/theorems
      - file: docs/equations
      - file: docs/figures
      - file: validation/catalogue/README
  - caption: State your own model
    entries:
      - file: docs/can-i
      - file: docs/games
      - file: docs/stating-games
      - file: docs/contracts
      - file: docs/laws
      - file: docs/extending
      - file: docs/cookbook
      - file: docs/general-game
      - file: docs/own-theorem
      - file: docs/gallery
  - caption: Make your evaluation section
    entries:
      - file: docs/evaluation
      - file: docs/follow-up
      - file: docs/studies
      - file: docs/baselines
      - file: docs/slots
      - file: docs/publishing
  - caption: Reference
    entries:
      - file: docs/inputs
      - file: docs/records
      - file: docs/api
      - file: docs/docstrings
      - file: docs/certificate
      - file: docs/solvers
      - file: docs/performance
      - file: docs/architecture
      - file: CONTRIBUTING
      - file: CHANGELOG
