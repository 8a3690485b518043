-- Wireshark plug-in that names GT-TSCH's own fields: the EB's vendor IE, the DIO options,
-- the 6P command ASK-CHANNEL and the two halves of 6P's Metadata. Display filter: gt_tsch
--
-- Copy it into Wireshark's personal Lua plug-in folder, or: tshark -X lua_script:gt-tsch.lua

local OUI = 0x024754
local DIO_OPTION, PAUSE_OPTION, CALL_OPTION = 0xF0, 0xF1, 0xF2
local EB_LENGTHS, DIO_LENGTHS = { [3] = true, [7] = true }, { [3] = true, [5] = true }
local CALL_LENGTHS = { [2] = true }
local PLUS = 0xF1
local SFIDS = { [0xF0] = "gt-tsch", [PLUS] = "gt-tsch-plus" }
local REQUEST, RESPONSE = 0, 1
local DELETE, RELOCATE, ASK_CHANNEL = 2, 3, 9
local CELL_KINDS = { [1] = "6p", [2] = "data", [3] = "shared" }

local gt = Proto("gt_tsch", "GT-TSCH")
local fields = {
    rx = ProtoField.uint8("gt_tsch.eb.rx_channel", "Rx channel offset (from its children)"),
    tx = ProtoField.uint8("gt_tsch.eb.tx_channel", "Tx channel offset (to its parent)"),
    k = ProtoField.uint8("gt_tsch.eb.broadcast_cells", "Broadcast cells (k)"),
    rank = ProtoField.uint16("gt_tsch.eb.rank", "Rank"),
    branch = ProtoField.uint16("gt_tsch.eb.branch_load", "Load of its branch, in 64ths"),
    l_rx = ProtoField.uint16("gt_tsch.dio.l_rx", "Rx cells that it can still grant (l_rx)"),
    children = ProtoField.uint8("gt_tsch.dio.children", "Children"),
    dio_rx = ProtoField.uint8("gt_tsch.dio.rx_channel", "Rx channel offset (from its children)"),
    dio_tx = ProtoField.uint8("gt_tsch.dio.tx_channel", "Tx channel offset (to its parent)"),
    paused = ProtoField.uint8("gt_tsch.dio.paused", "The game is paused"),
    call = ProtoField.uint16("gt_tsch.dio.call", "Rank of a node that calls for a parent"),
    sfid = ProtoField.uint8("gt_tsch.sfid", "Scheduling function", base.HEX, SFIDS),
    ask = ProtoField.uint8("gt_tsch.ask_channel", "ASK-CHANNEL", base.DEC,
        { [REQUEST] = "request", [RESPONSE] = "response" }),
    request_in = ProtoField.framenum("gt_tsch.ask_channel.request_in", "Request in"),
    channel = ProtoField.uint16("gt_tsch.ask_channel.offset", "Channel offset"),
    kind = ProtoField.uint8("gt_tsch.cell_kind", "Cell kind", base.DEC, CELL_KINDS),
    needed = ProtoField.uint8("gt_tsch.cells_needed", "Data cells that the link's load needs"),
}
gt.fields = fields
local bad_length = ProtoExpert.new("gt_tsch.bad_length", "GT-TSCH field of the wrong length",
    expert.group.MALFORMED, expert.severity.WARN)
gt.experts = { bad_length }

local src, dst = Field.new("wpan.src64"), Field.new("wpan.dst64")
local vendor_oui = Field.new("wpan.header_ie.vendor_specific.vendor_oui")
local vendor_content = Field.new("wpan.header_ie.vendor_specific.content")
local option_type, option_data = Field.new("icmpv6.rpl.opt.type"), Field.new("icmpv6.data")
local dio_rank = Field.new("icmpv6.rpl.dio.rank")
local sixp_type, sixp_code = Field.new("wpan.6top_type"), Field.new("wpan.6top_code")
local sixp_sfid, sixp_seqnum = Field.new("wpan.6top_sfid"), Field.new("wpan.6top_seqnum")
local sixp_metadata = Field.new("wpan.6top_metadata")
-- Wireshark takes any two-byte body of a response for the answer to a COUNT.
local sixp_number = Field.new("wpan.6top_total_num_cells")

-- A response does not say what it answers. So each request is remembered, by transaction and
-- frame number, whenever it is seen: a first pass may have no fields, a later one any order.
local requests = {}

function gt.init()
    requests = {}
end

-- The frame number of the transaction's latest request before `now`, if that is an ASK-CHANNEL.
local function asked_in(transaction, now)
    local seen, latest = requests[transaction] or {}, 0
    for number in pairs(seen) do
        if number < now and number > latest then
            latest = number
        end
    end
    return seen[latest] and latest
end

-- The bytes that start `gap` bytes after a field, or nil once a wrong length is flagged.
local function body_after(tree, field, gap, candidates, lengths)
    for _, candidate in ipairs(candidates) do
        if candidate.offset == field.offset + gap and lengths[candidate.len] then
            return candidate.range
        end
    end
    tree:add(gt, field.range):add_proto_expert_info(bad_length)
end

local function add_offset(tree, field, range)
    local item = tree:add_le(field, range)
    if range:le_uint() == 256 ^ range:len() - 1 then
        item:append_text(" (none)")
        return "none"
    end
    return range:le_uint()
end

local function beacon(pinfo, tree)
    for _, oui in ipairs({ vendor_oui() }) do
        local body = oui.value == OUI and body_after(tree, oui, 3, { vendor_content() }, EB_LENGTHS)
        if body then
            local subtree = tree:add(gt, body, "GT-TSCH EB IE")
            local rx = add_offset(subtree, fields.rx, body(0, 1))
            local tx = add_offset(subtree, fields.tx, body(1, 1))
            local k = add_offset(subtree, fields.k, body(2, 1))
            pinfo.cols.info:append(string.format(", GT-TSCH rx=%s tx=%s k=%s", rx, tx, k))
            if body:len() == 7 then
                subtree:add_le(fields.rank, body(3, 2))
                subtree:add_le(fields.branch, body(5, 2))
            end
        end
    end
end

local function dio(pinfo, tree)
    for _, option in ipairs({ option_type() }) do
        if option.value == PAUSE_OPTION and option.source(option.offset + 1, 1):uint() == 0 then
            tree:add(gt, option.range, "GT-TSCH pause"):add(fields.paused, option.range, 1)
            pinfo.cols.info:append(", GT-TSCH paused")
        end
        local call = option.value == CALL_OPTION
            and body_after(tree, option, 2, { option_data() }, CALL_LENGTHS)
        if call then
            tree:add(gt, call, "GT-TSCH call for a parent"):add(fields.call, call)
            pinfo.cols.info:append(", GT-TSCH call")
        end
        local body = option.value == DIO_OPTION
            and body_after(tree, option, 2, { option_data() }, DIO_LENGTHS)
        if body then
            local subtree = tree:add(gt, body, "GT-TSCH DIO option")
            subtree:add(fields.l_rx, body(0, 2))
            local children = subtree:add(fields.children, body(2, 1))
            if body(2, 1):uint() == 0xFF then
                children:append_text(" (takes none)")
            end
            pinfo.cols.info:append(", GT-TSCH l_rx=" .. body(0, 2):uint())
            if body:len() == 5 then
                local rx = add_offset(subtree, fields.dio_rx, body(3, 1))
                local tx = add_offset(subtree, fields.dio_tx, body(4, 1))
                pinfo.cols.info:append(string.format(" rx=%s tx=%s", rx, tx))
            end
        end
    end
end

local function sixp(pinfo, tree)
    local type, code, sfid = sixp_type(), sixp_code(), sixp_sfid()
    local function transaction(requester, responder)
        return table.concat({ tostring(requester), tostring(responder), sixp_seqnum().value }, " ")
    end
    local function subtree(title)
        local item = tree:add(gt, code.range, "GT-TSCH " .. title)
        item:add(fields.sfid, sfid.range)
        pinfo.cols.info:append(", GT-TSCH " .. title)
        return item
    end

    if type.value == REQUEST then
        local asks, metadata = code.value == ASK_CHANNEL, sixp_metadata()
        local key = transaction(src(), dst())
        requests[key] = requests[key] or {}
        requests[key][pinfo.number] = asks
        if asks then
            subtree("ASK-CHANNEL request"):add(fields.ask, type.range, REQUEST)
        elseif code.value <= RELOCATE and metadata and CELL_KINDS[metadata.value % 256] then
            local item = subtree(CELL_KINDS[metadata.value % 256] .. " cells")
            item:add(fields.kind, metadata.range(0, 1))
            if sfid.value == PLUS and code.value ~= DELETE then
                item:add(fields.needed, metadata.range(1, 1))
                pinfo.cols.info:append(" needed=" .. metadata.range(1, 1):uint())
            end
        end
    elseif type.value == RESPONSE then
        local request = asked_in(transaction(dst(), src()), pinfo.number)
        if request then
            local item, number = subtree("ASK-CHANNEL response"), sixp_number()
            item:add(fields.ask, type.range, RESPONSE)
            item:add(fields.request_in, request):set_generated()
            if number then
                pinfo.cols.info:append(" offset=" .. add_offset(item, fields.channel, number.range))
            end
        end
    end
end

function gt.dissector(_, pinfo, tree)
    beacon(pinfo, tree)
    if dio_rank() then
        dio(pinfo, tree)
    end
    if sixp_seqnum() and SFIDS[sixp_sfid().value] then
        sixp(pinfo, tree)
    end
end

register_postdissector(gt)
