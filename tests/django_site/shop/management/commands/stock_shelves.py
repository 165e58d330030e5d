from random import Random

from django.core.management import BaseCommand
from shop.models import Author, Book
from shop.words import phrase

AUTHORS = 4000
BOOKS = 24000


class Command(BaseCommand):
    help = "Loads the authors and their books."

    def handle(self, **_options):
        random = Random(1)
        authors = Author.objects.bulk_create(
            Author(name=phrase(random, 2, {"Quixby": 0.015})) for _ in range(AUTHORS)
        )
        books = (
            Book(
                title=phrase(random, 3, {"Zephyr": 0.012, "Voyage": 0.03}),
                series=phrase(random, 2, {"Zephyr": 0.002}),
                author=random.choice(authors),
            )
            for _ in range(BOOKS)
        )
        Book.objects.bulk_create(books, batch_size=4000)
