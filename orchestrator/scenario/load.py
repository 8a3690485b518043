"""Reads a scenario and checks all of it, before any process starts."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from channel_broker.protocol import PREAMBLE_US
from channel_broker.radio.guard import ModelFailure
from node_agent.firmware import Image
from node_agent.plugins.kinds import APPLICATIONS, OBJECTIVES, SCHEDULERS
from node_agent.plugins.source import Plugin
from orchestrator.errors import InputError
from orchestrator.scenario import schedulers
from orchestrator.scenario.attachments import attach
from orchestrator.scenario.checking import check, to_toml
from orchestrator.scenario.document import Origin, read, write
from orchestrator.scenario.energy import with_profile
from orchestrator.scenario.events import order_events
from orchestrator.scenario.firmware import copies, read_images, used, with_timing
from orchestrator.scenario.flows import build_flows
from orchestrator.scenario.learned import check_learned
from orchestrator.scenario.own_settings import NodeSettings, own_settings
from orchestrator.scenario.plugins import (
    Classes,
    Plugins,
    check_not_replaced,
    read_plugins,
    tables_of,
)
from orchestrator.scenario.radio import SpecBuilder, check_settings, choose_model
from orchestrator.scenario.routing import check_routing
from orchestrator.scenario.scenario import Scenario
from orchestrator.scenario.tables import Document, Firmware, Tables
from orchestrator.scenario.topology import build_nodes, check_count, check_host_address

ScenarioSource = str | Path | Mapping[str, Any] | Scenario


def load_scenario(
    source: ScenarioSource,
    overrides: Mapping[str, Any] | None = None,
    *,
    plugins: Plugins = (),
    firmware: Mapping[str, str | Path] | None = None,
    load_code: bool = True,
) -> Scenario:
    """Check a scenario: a file, a bundled name, a file's content as a mapping, or a `Scenario`.

    `overrides` maps dotted keys to values. `plugins` are Python files and classes, or just one.
    `firmware` maps the scenario's names of firmware to files. With `load_code=False` no firmware is
    needed, no scheduler is imported, and its settings stay an unchecked dict: enough to describe a
    finished run. A `Scenario` brings its own overrides, files, plug-ins and firmware, and those
    given here are added. Every fault is an `InputError`.
    """
    loaded = source if isinstance(source, Scenario) else None
    origin = source._origin if isinstance(source, Scenario) else read(source)
    origin = origin.with_overrides(overrides or {})
    images = {**(loaded.images if loaded else {}), **read_images(firmware or {})}
    try:
        given = read_plugins([*(loaded.plugins if loaded else ()), *read_plugins(plugins)])
        return _build(origin, given, images, load_code)
    except (InputError, ModelFailure) as error:
        if not origin.label:
            raise InputError(str(error)) from error.__cause__
        raise InputError(f"{origin.label}: {error}") from None


def _build(
    origin: Origin, plugins: tuple[Plugin, ...], images: Mapping[str, Image], load_code: bool
) -> Scenario:
    values, overridden, warnings = dict(origin.values), origin.overridden, list(origin.warnings)
    scheduler, settings = schedulers.split(values.pop("scheduler", {}))
    objective_table = values.pop("objective", {})
    application_table = values.pop("application", {})
    routing_tables = values.pop("routing", {}), values.pop("behavior", [])
    learned = values.pop("learned", {})
    match values:
        case {"topology": {"nodes": list(listed)}}:
            check_count(len(listed))  # before the work of checking each one
    classes = Classes(plugins if load_code else (), warnings)
    code, written = classes if load_code else None, values.get("radio", {})
    model, values["radio"] = choose_model(written, code, overridden, warnings)
    values["energy"] = with_profile(values.get("energy", {}))
    document = check(Document, values, "", overridden, warnings)
    document = check_settings(document, model, written)
    if document.tsch.guard_us < 2 * PREAMBLE_US:
        warnings.append(
            f"tsch.guard_us = {document.tsch.guard_us} leaves less than a preamble, "
            f"{PREAMBLE_US} µs, after a frame is due: no real radio would hear it, "
            "and the energy figures are too good"
        )
    files = attach(document, origin, warnings)
    nodes = build_nodes(document, files)
    if load_code:
        check_host_address(nodes)
    in_use = used(document, nodes, images, warnings) if load_code else {}
    document = with_timing(document, nodes, in_use)
    files.copies |= copies(in_use)
    positions = {node.id: (node.x, node.y) for node in nodes}
    roots = {node.id for node in nodes if node.root}
    powers = {node.id: node.tx_power_dbm for node in nodes}
    radio = SpecBuilder(document, files, positions, powers, roots, warnings.append).build(
        overridden
    )
    events = order_events(document, nodes, warnings)
    flows = build_flows(document, nodes, origin, files, warnings)
    document = dataclasses.replace(document, flow=tuple(flow.entry for flow in flows))
    chosen = {"rpl.objective": document.rpl.objective}
    objectives = tables_of(OBJECTIVES, objective_table, chosen, "rpl.objective", code)
    named = enumerate(flow.application for flow in document.flow)
    chosen = {f"flow[{n}].application": name for n, name in named if name is not None}
    apps = tables_of(APPLICATIONS, application_table, chosen, "application in a [[flow]]", code)
    routing = check_routing(*routing_tables, nodes, document.end_s, code, warnings)
    if load_code:
        if origin.label and not plugins:
            check_not_replaced(SCHEDULERS, scheduler, origin.folder)
        settings, stretch = schedulers.check_schedulers(
            scheduler, settings, classes, document.tsch, nodes, overridden
        )
        document = schedulers.stretch_defaults(document, values, stretch)
    common = NodeSettings(document.tsch, document.rpl, scheduler, settings[scheduler])
    own = own_settings(nodes, common, settings, code)
    if load_code and any(event.action == "command" for event in events):
        classes.need_method("on_command", 'an event with action = "command"')
    settings = dict(sorted(settings.items()))
    states = check_learned(learned, nodes, code, warnings)

    saved = {**to_toml(document), "scheduler": {"name": scheduler, **to_toml(settings)}}
    saved["radio"] = {
        "model": document.radio.model,
        **to_toml(document.radio.settings),
        **saved["radio"],
    }
    for noun, each in ("objective", objectives), ("application", apps):
        if tables := {name: table for name, table in to_toml(each).items() if table}:
            saved[noun] = tables
    saved |= routing.saved | ({"learned": learned} if learned else {})
    for (table, key), name in files.renamed.items():
        saved[table][key] = name
    return Scenario(
        **{each.name: getattr(document, each.name) for each in dataclasses.fields(Tables)},
        event=document.event,
        flows=flows,
        applications=apps,
        scheduler=scheduler,
        scheduler_settings=settings[scheduler],
        objective_settings=objectives[document.rpl.objective],
        nodes=nodes,
        plugins=plugins,
        chosen=classes.chosen,
        used_plugins=classes.used,
        firmware={node.id: in_use[node.firmware] for node in nodes if node.firmware in in_use},
        packet_line=(document.firmware or Firmware()).packet_line,
        startup_s=(document.firmware or Firmware()).startup_s,
        warnings=tuple(warnings),
        _origin=origin,
        images=images,
        _own=own,
        _routings=routing.plans,
        _learned=states,
        _events=events,
        _radio=radio,
        _files={"scenario.toml": write(saved), **files.copies},
    )
