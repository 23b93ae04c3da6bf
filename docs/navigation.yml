root: docs/index
subtrees:
  - caption: Start
    entries:
      - file: README
        title: Install, and a first look
      - file: docs/tutorial
        title: From two users to a theorem
      - file: docs/model
      - file: docs/can-i
      - file: docs/gallery
      - file: docs/follow-up
  - caption: Your model
    entries:
      - file: docs/games
      - file: docs/stating-games
      - file: docs/laws
      - file: docs/extending
      - file: docs/cookbook
      - file: docs/general-game
      - file: docs/contracts
      - file: docs/own-theorem
      - file: docs/search
  - caption: Studies
    entries:
      - file: docs/studies
      - file: docs/baselines
      - file: docs/slots
      - file: docs/publishing
  - caption: The paper
    entries:
      - file: docs/findings
      - file: docs/validator
      - file: docs/theorems
      - file: docs/figures
      - file: validation/catalogue/README
  - caption: Reference
    entries:
      - file: docs/inputs
      - file: docs/records
      - file: docs/api
      - file: docs/docstrings
      - file: docs/equations
      - file: docs/certificate
      - file: docs/solvers
      - file: docs/performance
      - file: docs/architecture
      - file: CONTRIBUTING
      - file: CHANGELOG
