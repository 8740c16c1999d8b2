"""What lenient mode accepts although the specifications do not. Each has only one possible meaning."""

from enum import StrEnum


class Deviation(StrEnum):
    EMPTY_MEMBER = "empty_member"
    ANY_UE_FALSE = "any_ue_false"
    APP_WITH_FILTERS = "app_with_filters"
    ROUTE_WITH_DNAI_ONLY = "route_with_dnai_only"
    JOINED_FLOW_RULES = "joined_flow_rules"
    PROTOCOL_NAME = "protocol_name"
    ADDRESS_SPELLING = "address_spelling"
    MSISDN_WITH_PLUS = "msisdn_with_plus"
    LAST_LOCATION_WITHOUT_COUNT = "last_location_without_count"
    ONE_TIME_WITHOUT_CALLBACK = "one_time_without_callback"
