from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("meters", "0002_note")]
    operations = [migrations.AlterField("Reading", "v", models.BigIntegerField(null=True))]
