kimai:
  sender: %env(SENDER)%
  permissions:
    sets: {A: [x, '@B'], B: [!x, y]}
    maps: {R: [A]}
    roles:
      R:
        - !y
