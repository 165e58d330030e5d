from django.db import migrations


class Migration(migrations.Migration):
    dependencies = (("shop", "0001_initial"),)
    operations = (
        migrations.RunSQL("CREATE EXTENSION IF NOT EXISTS pg_like_stats", migrations.RunSQL.noop),
        migrations.RunSQL(
            "SELECT build_like_stats('shop_book', 'title')",
            reverse_sql="""SELECT drop_like_stats(relation, col) FROM like_stats
                           WHERE relation = 'shop_book'::regclass AND col = 'title'""",
        ),
    )
