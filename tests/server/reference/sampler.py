"""Conditions over every type and function, on the tables of `test_language.py`. Nothing here knows what they mean.

Each kind of value lists its forms, in which `<kind>` stands for a further value.
"""

import re
from random import Random


def _members(names: str) -> list[str]:
    return [f"Current.{name}" for name in names.split()]


LEAVES = {
    "truth": [*_members("Flag Flag Person.Stays Writer.Stays"), "True", "False", ":GetIsInSystemMode()"],
    "number": [
        *_members("Small Big Amount Weight Count Author Person.Id") * 2,
        *["0", "1", "-1", "7", "0.5", "2147483647", "-9223372036854775808", "9" * 99, "Environment.CurrentUser.Id"],
    ],
    "text": [
        *_members("Note Pattern Label Login Code Nick Region Person.Name Site.Name CountryCode.Code"),
        *["''", "'draft'", "'%'", r"'\\'", "'N2'", "'yyyy'", "Environment.CurrentUser.Name"],
        # Beside a string that is none of its values, an enum itself is a mistake.
        *["('' + Current.Stage)", "('' + Current.Next)"],
    ],
    "time": [
        *_members("Day Wall Instant Person.LeftOn") * 2,
        *[":Today()", ":Now()", "#0001-01-01#", "#9999-12-31 23:59:59#", "Environment.GlobalSettings.Cutoff"],
    ],
    "person": [*_members("Person Writer Person.Boss"), "Environment.CurrentUser", "Environment.CurrentUser.Boss"],
    "order": ["=", "<>", "<", ">="],
}
FORMS = {
    "truth": [
        *[f"<{kind}> <order> <{kind}>" for kind in ["number", "text", "time"]] * 3,
        *[f"<{kind}> In (<{kind}>, <{kind}>)" for kind in ["number", "text", "time", "person", "truth"]],
        *[f"<{kind}> <> Null" for kind in ["number", "text", "time", "person", "truth"]],
        *[
            f"<{kind}> In (From I In Item Where <inner truth> Select <inner {kind}>)"
            for kind in ["number", "text", "time"]
        ],
        *["<truth> And <truth>", "<truth> Or <truth>", "Not <truth>", "<truth> = <truth>", "<person> = <person>"],
        *["<text> Like <text>", ":IsNullOrEmpty(<text>)", "<person> Not In Set('Staff')", "<number> In Set('Below')"],
        *["<text> In Set('Words', 'word')", "<time> In Set('Words', 'day')", "<text> In Set('Bosses', 'Name')"],
        *["<text> In Set('CurrentUserRoles')", "<number> Not In Set('Given')", "<person>.Stays"],
    ],
    "number": [
        *[f"<number> {operator} <number>" for operator in "+-*/%"],
        *[f":{name}(<time>)" for name in ["Year", "Quarter", "Day", "DayOfWeek", "IsoWeek"]],
        *[f"From I In Item Where <inner truth> Select {name}(<inner number>)" for name in ["Sum", "Avg", "Max"]],
        *["- <number>", ":Round(<number>, <number>)", ":Len(<text>)", "<time> - <time>", ":Twice(<number>)"],
        "From I In Item Select CountDistinct(<inner text>)",
    ],
    "text": [
        *[f"<text> + <{kind}>" for kind in ["text", "number", "time", "truth"]],
        *[":Substring(<text>, <number>, <number>)", ":Replace(<text>, <text>, <text>)", ":Soundex(<text>)"],
        *[":FormatNumber(<number>, <text>)", ":FormatDate(<time>, <text>)", ":FormatDateCanonical(<time>, <truth>)"],
        *[":FormatDateAsPeriod(<time>)", ":DisplayValue(<person>)", "<person>.Title", "<person>.Name"],
        *["From I In Item Select Min(<inner text>)", "From I In Item Order By <inner text> Select Top 1 <inner text>"],
    ],
    "time": [
        *[f":Add{unit}(<time>, <number>)" for unit in ["Years", "Months", "Days", "Hours", "Seconds"]],
        *[f":{name}(<time>)" for name in ["Date", "FirstOfMonth", "LastOfMonth"]],
        *[":NewDate(<number>, <number>, <number>)", ":RoundDateTime(<time>, <number>)"],
        *[":LastOfInterval(<time>, 'Year')", "From I In Item Select Max(<inner time>)"],
    ],
    "person": ["<person>.Boss"],
}


def sample(random: Random, kind: str, depth: int) -> str:
    if kind not in FORMS or depth <= 0:
        return random.choice(LEAVES[kind])

    def fill(place: re.Match[str]) -> str:
        value = sample(random, place[2], random.randint(0, depth - 1))
        return value.replace("Current.", "I.", 1) if place[1] else value

    form = random.choice([*FORMS[kind], f":Iif(<truth>, <{kind}>, <{kind}>)", f":Iif(<truth>, <{kind}>, Null)"])
    return "({})".format(re.sub(r"<(inner )?([a-z]+)>", fill, form))
