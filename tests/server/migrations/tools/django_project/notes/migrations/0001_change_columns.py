"""Declares the tables that exist, then retypes a masked column and replaces a foreign key that a rule follows."""

from django.db import migrations, models

PERSON = migrations.CreateModel("Person", [("id", models.IntegerField(primary_key=True))], {"db_table": "person"})
FIELDS = [
    ("id", models.IntegerField(primary_key=True)),
    ("author", models.ForeignKey("Person", models.CASCADE, null=True)),
    ("secret", models.TextField(null=True)),
]
NOTE = migrations.CreateModel("Note", FIELDS, {"db_table": "note"})


class Migration(migrations.Migration):
    operations = (
        migrations.SeparateDatabaseAndState(state_operations=[PERSON, NOTE]),
        migrations.AlterField("Note", "secret", models.CharField(max_length=20, null=True)),
        migrations.AlterField("Note", "author", models.ForeignKey("Person", models.CASCADE)),
    )
