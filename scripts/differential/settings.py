"""Random settings, which lead both planners to plans that they would seldom choose."""

from scripts.differential.draw import Draw

Settings = dict[str, str]

# A case has at most one of these. More would leave only nested loops over whole tables.
METHODS_TURNED_OFF = [
    ["seqscan"],
    ["seqscan", "bitmapscan"],
    ["indexscan", "indexonlyscan"],
    ["bitmapscan"],
    ["hashjoin"],
    ["mergejoin"],
    ["nestloop"],
    ["hashjoin", "mergejoin"],
    ["hashjoin", "nestloop"],
    ["sort"],
]
# A case has each of these by chance.
OTHERS = {
    "enable_hashagg": ["off"],
    "enable_incremental_sort": ["off"],
    "enable_material": ["off"],
    "enable_memoize": ["off"],
    "enable_partition_pruning": ["off"],
    "enable_partitionwise_aggregate": ["on"],
    "enable_partitionwise_join": ["on"],
    "cpu_operator_cost": ["0.0005", "0.02"],
    "cursor_tuple_fraction": ["0.001", "1"],
    "from_collapse_limit": ["1"],
    "geqo_threshold": ["2"],
    "join_collapse_limit": ["1"],
    "random_page_cost": ["1", "1.1", "20"],
    "work_mem": ["64kB"],
}


def planner_settings(draw: Draw) -> Settings:
    settings = {}
    if draw.chance(0.4):
        settings = {f"enable_{method}": "off" for method in draw.choice(METHODS_TURNED_OFF)}
    for name, values in OTHERS.items():
        if draw.chance(0.07):
            settings[name] = draw.choice(values)
    if draw.chance(0.15):
        # Without the library this is only a name, which PostgreSQL accepts and ignores. Unlike
        # `choice`, `choices` leaves the later draws as they were when a switch is added.
        settings[draw.choices(draw.abilities.switches)[0]] = "off"
    if draw.chance(0.5):
        settings["like_stats.debug_always_match"] = "on"
    if draw.chance(0.5):
        settings |= forced_switch(draw)
    if draw.chance(0.3):
        settings |= forced_filter(draw)
    if draw.chance(0.005):
        settings |= {"jit": "on", "jit_above_cost": "0"}
        settings |= {"jit_inline_above_cost": "-1", "jit_optimize_above_cost": "-1"}
    return settings


def forced_switch(draw: Draw) -> Settings:
    """Any number of steps from none to more than any plan takes, with the small ones likelier."""
    return {"like_stats.debug_switch_after": str(int(10 ** draw.uniform(0, 4.5)) - 1)}


def forced_filter(draw: Draw) -> Settings:
    """Mostly the filter has room for all its TIDs, since only then can it lose a row."""
    most = 100_000 if draw.chance(0.7) else int(10 ** draw.uniform(0, 3)) - 1
    return {"like_stats.debug_most_tids": str(most)}


def parallel_settings(draw: Draw) -> Settings:
    settings = {
        # At no cost at all, a plan might start workers for each row of a loop.
        "parallel_setup_cost": "1",
        "parallel_tuple_cost": "0",
        "min_parallel_table_scan_size": "0",
        "min_parallel_index_scan_size": "0",
        "parallel_leader_participation": draw.pick("on", "off"),
    }
    if draw.chance(0.3):
        name = "debug_parallel_query" if draw.abilities.major >= 16 else "force_parallel_mode"
        settings[name] = "on"
    return settings
