from django.db import migrations


class Migration(migrations.Migration):
    dependencies = (("notes", "0001_change_columns"),)
    operations = (migrations.RemoveField("Note", "secret"),)
