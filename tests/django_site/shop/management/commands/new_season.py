from random import Random

from django.core.management import BaseCommand
from shop.models import Book
from shop.words import phrase


class Command(BaseCommand):
    help = "Gives a third of the books new titles, in which other words are in fashion."

    def handle(self, **_options):
        random = Random(2)
        books = list(Book.objects.order_by("id"))[::3]
        for book in books:
            book.title = phrase(random, 3, {"Zephyr": 0.1, "Voyage": 0.4})
        # An upsert, because bulk_update() would take several seconds to write its CASE.
        Book.objects.bulk_create(
            books, update_conflicts=True, update_fields=["title"], unique_fields=["id"]
        )
