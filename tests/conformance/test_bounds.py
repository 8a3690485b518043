"""A crowd cannot make a node's tables grow past the sizes in docs/reference/standards.md."""

from node_agent.rpl import routes
from node_agent.wire import Command, Echo, ReturnCode
from tests.conformance.bench import add, ask, dao, places, request
from tests.conformance.rpl_bench import advertise, root, router, tell

CROWD = range(100, 200)


def test_8_datagrams_in_reassembly(tsch_network):
    net = root(tsch_network)
    trains = [net.scripted[9].wrap(Echo(1, n, bytes(110)), 1) for n in range(30)]
    for first, _ in trains:
        tell(net, 9, first, to=1)
    for _, last in trains[-8:][::-1] + trains[-9:-8]:
        tell(net, 9, last, to=1)
        net.run(1)
    net.run(10)
    answered = {frame.icmp.sequence for frame in net.frames(kind="echo", sender=1)}
    assert answered == set(range(22, 30))


def test_64_neighbours_and_16_candidates(tsch_network):
    net = router(tsch_network, scripted=(9, *CROWD))
    for peer in CROWD:
        advertise(net, peer, 2000 - peer)
    heard = net.act(2, lambda node: node.neighbors(3600))
    assert len(heard) == 64 and CROWD[-1] in heard and CROWD[0] not in heard
    assert net.parent(2) == 9
    assert sorted(net._stack(2).dodag.candidates.table) == [9, *CROWD[-15:]]


def test_64_6p_peers_and_those_with_cells_stay(tsch_network):
    net = root(tsch_network, scripted=(9, *CROWD))
    ask(net, add(0, (3, 1)))
    for peer in CROWD:
        assert ask(net, request(Command.COUNT), peer).code == ReturnCode.SUCCESS
    codes = [ask(net, request(Command.COUNT, 1), peer).code for peer in (CROWD[-63], CROWD[-64])]
    assert codes == [ReturnCode.SUCCESS, ReturnCode.ERR_SEQNUM]
    assert places(net, 1, 9) == [(3, 1)]


def test_a_full_routing_table_refuses_a_dao(tsch_network, monkeypatch):
    monkeypatch.setattr(routes, "MAX_ROUTES", 4)
    net, refused = root(tsch_network), []
    for targets in ((9, 20, 21, 22), (23,), (22,)):
        tell(net, 9, dao(*targets, ack_request=True), to=1)
        refused.append(net.expect(kind="dao_ack").icmp.status >= 128)  # RFC 6550, 6.5.1
    assert refused == [False, True, False]
    assert len(net.events("route_added")) == 4
