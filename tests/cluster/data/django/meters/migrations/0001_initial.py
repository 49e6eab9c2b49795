from django.contrib.postgres.operations import CreateExtension
from django.db import migrations, models


class Migration(migrations.Migration):
    operations = [
        CreateExtension("approx_range"),
        migrations.CreateModel(
            "Reading",
            [("id", models.IntegerField(primary_key=True)), ("v", models.IntegerField(null=True))],
            options={"db_table": "readings"},
        ),
        migrations.RunSQL("SELECT create_range_index('readings', 'id', 'v')"),
    ]
