from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("meters", "0001_initial")]
    operations = [migrations.AddField("Reading", "note", models.TextField(null=True))]
