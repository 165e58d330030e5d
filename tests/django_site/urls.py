from django.contrib import admin
from django.urls import path
from shop.admin import catalogue

urlpatterns = [path("admin/", admin.site.urls), path("catalogue/", catalogue.urls)]
