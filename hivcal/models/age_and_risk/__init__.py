"""What the West Africa model kept from its forerunner, Côte d'Ivoire 2017: groups, ages, mixing and demography."""
