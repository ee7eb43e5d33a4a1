{"users": "U\ud83d\ude00", "schemas": ["a"], "entities": {"APP_T": {"open": "read"}}, "functions": {"F(A)": "A"}}
====
user_enabled: &c |-
  'a' In Set('B')
  Or Current.Day > #2031-01-01#
actions: {Go: &go {when: *c}, Stop: {<<: *go, message: "No\t\u00e9"}}
entities: {t: null}
