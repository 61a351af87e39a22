"""Readable names for the synthetic populations."""

# Each province and territory, with its rough share of businesses in percent.
PROVINCES = {
    "Alberta": 13.0,
    "British Columbia": 15.0,
    "Manitoba": 3.3,
    "New Brunswick": 2.0,
    "Newfoundland and Labrador": 1.5,
    "Northwest Territories": 0.15,
    "Nova Scotia": 2.4,
    "Nunavut": 0.08,
    "Ontario": 37.0,
    "Prince Edward Island": 0.55,
    "Québec": 21.5,
    "Saskatchewan": 3.3,
    "Yukon": 0.17,
}

_SECTORS = """
Forestry: Logging; Timber tracts; Forest nurseries; Forestry support
Mining: Metal ores; Coal mining; Quarries; Oil and gas
Utilities: Electric power; Gas distribution; Water systems; Steam supply
Building: House building; Commercial building; Industrial building; Renovation
Civil engineering: Roads and bridges; Pipelines; Land development; Marine works
Building trades: Foundations; Electrical work; Plumbing; Finishing trades
Food making: Bakeries; Dairies; Meat packing; Seafood packing
Wood and paper: Sawmills; Plywood; Pulp mills; Paper products
Metal products: Forging; Machine shops; Structural metal; Coating
Machinery: Farm machinery; Industrial machinery; Engines; Ventilation equipment
Wholesale of goods: Food wholesale; Clothing wholesale; Drug wholesale; Furniture wholesale
Wholesale of equipment: Vehicle wholesale; Lumber wholesale; Computer wholesale; Tool wholesale
Vehicle sales: Car dealers; Boat dealers; Parts stores; Fuel stations
Food stores: Supermarkets; Corner stores; Specialty food; Liquor stores
Other stores: Clothing stores; Pharmacies; Hardware stores; Book stores
Road transport: General freight; Special freight; Buses; Taxis
Other transport: Air transport; Shipping; Couriers; Warehousing
Media: Publishing; Film and sound; Broadcasting; Telecommunications
Finance: Banks; Credit unions; Securities; Fund management
Insurance: Life insurers; General insurers; Brokers; Claims adjusting
Real estate: Lessors; Estate agents; Property managers; Equipment rental
Professional services: Legal services; Accounting; Architecture; Engineering
Technical services: Software; Consulting; Research; Advertising
Business support: Staffing; Travel agents; Security; Cleaning
Education: Schools; Colleges; Trade schools; Tutoring
Health practices: Physicians; Dentists; Laboratories; Home care
Care services: Nursing homes; Day care; Family services; Shelters
Recreation: Performing arts; Spectator sports; Museums; Fitness centres
Accommodation: Hotels; Motels; Campgrounds; Lodges
Food services: Restaurants; Fast food; Caterers; Bars
Repair: Car repair; Electronics repair; Machinery repair; Household repair
Personal services: Hair care; Funeral services; Laundries; Pet care
"""

# Each sector's industries.
SECTORS = {name: rest.split("; ") for name, rest in (line.split(": ") for line in _SECTORS.strip().splitlines())}
