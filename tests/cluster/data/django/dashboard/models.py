from django.contrib.postgres.indexes import OpClass, PostgresIndex
from django.db import models


class RangeIndex(PostgresIndex):
    suffix = "approx_range"


class Reading(models.Model):
    id = models.IntegerField(primary_key=True)
    v = models.IntegerField(null=True)

    class Meta:
        db_table = "readings"
        indexes = [
            RangeIndex(
                name="readings_v_range_idx",
                fields=["id", "v", "v"],
                opclasses=["range_stored_ops", "range_select_ops", "range_mode_ops"],
            ),
            RangeIndex(
                "id",
                OpClass(models.F("v") / 10, name="range_group_ops"),
                name="readings_by_tens",
                include=["v"],
                condition=models.Q(v__gt=0),
            ),
        ]
