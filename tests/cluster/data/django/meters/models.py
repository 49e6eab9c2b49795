from django.db import models


class Reading(models.Model):
    id = models.IntegerField(primary_key=True)
    v = models.BigIntegerField(null=True)
    note = models.TextField(null=True)

    class Meta:
        db_table = "readings"
