import random

import pytest

from .world import serialized

VALUES = "SELECT time_permissions.php_array_values(%s)"


def test_lists_read_back_as_written(module_db):
    generator = random.Random(1)
    for _ in range(200):
        values = ["".join(generator.choices('aZ_";:{}\\ü€😀\ni0s', k=generator.randrange(8))) for _ in range(4)]
        values = values[: generator.randrange(5)]
        assert module_db.admin.value(VALUES, [serialized(*values)]) == values


def test_keys_may_have_gaps(module_db):
    assert module_db.admin.value(VALUES, ['a:2:{i:1;s:1:"a";i:7;s:1:"b";}']) == ["a", "b"]


@pytest.mark.parametrize(
    "text",
    [
        "",
        "N;",
        "ROLE_ADMIN",
        '["ROLE_ADMIN"]',
        "a:0:{} ",
        'a:0:{i:0;s:1:"a";}',
        'a:2:{i:0;s:1:"a";}',
        'a:1:{i:0;s:2:"a";}',
        'a:1:{i:0;s:1:"ü";}',
        'a:1:{i:0;s:99999:"a";}',
        'a:1:{i:0;S:1:"\\41";}',
        'a:2:{i:0;s:1:"a";i:0;s:1:"b";}',
        'a:1:{i:0;a:1:{i:0;s:1:"a";}}',
        "a:99999999999:{}",
        'a:1:{i:99999999999;s:1:"a";}',
    ],
)
def test_other_text_gives_null(module_db, text):
    answers = module_db.admin.rows(
        "SELECT time_permissions.php_array_values(t), time_permissions.php_array_has(t, 'a'),"
        " time_permissions.php_array_within(t, 'a:0:{}'), time_permissions.php_array_within('a:0:{}', t)"
        " FROM (SELECT %s::text) given (t)",
        [text],
    )
    assert answers == [(None, None, None, None)]


def test_a_damaged_list_never_raises(module_db):
    generator, whole = random.Random(2), serialized("ROLE_ADMIN", "ü€", "")
    damaged = []
    for _ in range(500):
        place = generator.randrange(len(whole))
        damaged.append(whole[:place] + generator.choice(["", "1", "9", '"', "€", "\\"]) + whole[place + 1 :])
    answers = module_db.admin.column("SELECT time_permissions.php_array_values(unnest(%s::text[]))", [damaged])
    assert {None if answer is None else len(answer) for answer in answers} == {None, 3}


def test_membership_ignores_case_but_not_length(module_db):
    def has(*values):
        return module_db.admin.value("SELECT time_permissions.php_array_has(%s, 'ROLE_ADMIN')", [serialized(*values)])

    assert has("X", "role_admin") is True
    assert has("ROLE_ADMIN_ASSISTANT", 's:10:"ROLE_ADMIN";') is False
    assert has() is False


def test_one_list_within_another(module_db):
    def within(part, whole):
        lists = [serialized(*part), serialized(*whole)]
        return module_db.admin.value("SELECT time_permissions.php_array_within(%s, %s)", lists)

    assert [within("", ""), within("ba", "ABC"), within("AD", "ABC"), within("A", "")] == [True, True, False, False]
