-- Wireshark dissector for tiot's air format 1, on LoRa, BLE and IEEE 802.15.4.
-- SPDX-License-Identifier: MIT OR Apache-2.0
--
-- It holds no keys, so it shows tags without checking them. It does without bit operators,
-- which differ between the Lua versions that Wireshark is built with.

local tiot = Proto("tiot", "tiot")

local AIR_VERSION = 1
local FRAME_TYPE = 4
local MAX_PACKET = 120
local FRAGMENT = 25
local KINDS = { [0] = "Uplink", "Hello", "Broadcast", "Direct", "Fragment", "Vote" }

local fields = {}

local function field(kind, name, label, ...)
    local made = ProtoField[kind]("tiot." .. name, label, ...)
    fields[#fields + 1] = made
    return made
end

local malformed = ProtoExpert.new("tiot.malformed", "Malformed packet", expert.group.MALFORMED, expert.severity.ERROR)
local untagged = ProtoExpert.new(
    "tiot.untagged", "Nodes ignore this message and the rest, for want of the group's tag",
    expert.group.PROTOCOL, expert.severity.WARN)

---------------------------------------------------------------------------------------------------
-- Postcard's encoding. A reader takes an input and a tree, moves the input past one value, adds
-- that to the tree, and returns a few words about it or nil. An input is { tvb, at, stop }.
---------------------------------------------------------------------------------------------------

local function refuse(reason)
    error({ reason = reason })
end

local function take(input, length)
    if input.at + length > input.stop then
        refuse("it is cut short")
    end
    input.at = input.at + length
    return input.tvb(input.at - length, length)
end

-- Seven bits an octet, lowest first. Returns a UInt64, since Lua 5.2's numbers hold only 53 bits.
local function take_varint(input, bits)
    local start, value = input.at, UInt64(0)
    for shift = 0, bits - 1, 7 do
        local octet = take(input, 1):uint()
        if bits - shift < 7 and octet >= 2 ^ (bits - shift) then
            break
        end
        value = value + UInt64(octet % 128):lshift(shift)
        if octet < 128 then
            return value, input.tvb(start, input.at - start)
        end
    end
    refuse("a number has more than " .. bits .. " bits")
end

local function take_below(input, bits, limit, what)
    local value, range = take_varint(input, bits)
    if value >= UInt64(limit) then
        refuse(what .. " cannot be " .. tostring(value))
    end
    return value:tonumber(), range
end

local function take_flag(input)
    local range = take(input, 1)
    if range:uint() > 1 then
        refuse("a flag is neither 0 nor 1")
    end
    return range:uint() == 1, range
end

local function words(label, value)
    return label:gsub(" %(.*", ""):lower() .. " " .. tostring(value)
end

local function varint(bits, name, label)
    local shown = field("uint" .. bits, name, label)
    return function(input, tree)
        local value, range = take_varint(input, bits)
        tree:add(shown, range, bits == 64 and value or value:tonumber())
        return words(label, value)
    end
end

local function little_endian(octets, name, label)
    local shown = field("uint" .. 8 * octets, name, label)
    return function(input, tree)
        local range = take(input, octets)
        tree:add_le(shown, range)
        return words(label, range:le_uint())
    end
end

local function octet(name, label)
    return little_endian(1, name, label)
end

local function bytes(length, name, label)
    local shown = field("bytes", name, label)
    return function(input, tree)
        tree:add(shown, take(input, length))
    end
end

local function flag(name, label)
    local shown = field("bool", name, label)
    return function(input, tree)
        local set, range = take_flag(input)
        tree:add(shown, range)
        return set and label:lower() or nil
    end
end

local function optional(reader)
    return function(input, tree)
        return take_flag(input) and reader(input, tree) or nil
    end
end

local function sequence(...)
    local readers = { ... }
    return function(input, tree)
        local said = {}
        for _, reader in ipairs(readers) do
            said[#said + 1] = reader(input, tree)
        end
        return #said > 0 and table.concat(said, ", ") or nil
    end
end

-- Reads the rest of `item`, which began at `start`, and sums it up in the item's line.
local function fill(item, start, reader, input)
    local said = reader(input, item)
    item:set_len(input.at - start)
    if said then
        item:append_text(": " .. said)
    end
end

local function group(label, ...)
    local reader = sequence(...)
    return function(input, tree)
        if input.at >= input.stop then
            refuse("it is cut short")
        end
        fill(tree:add(input.tvb(input.at, 1), label), input.at, reader, input)
    end
end

local function list(most, reader)
    return function(input, tree)
        local said = {}
        for _ = 1, take_below(input, 64, most + 1, "a list's length") do
            said[#said + 1] = reader(input, tree)
        end
        return #said > 0 and table.concat(said, ", ") or nil
    end
end

-- Each variant is its name and then its readers, in the order of the Rust enum.
-- The reader returns the variant's name first, and then its item.
local function choice(name, label, variants)
    local names, readers = {}, {}
    for index, variant in ipairs(variants) do
        names[index - 1] = variant[1]
        readers[index - 1] = sequence(table.unpack(variant, 2))
    end
    local shown = field("uint32", name, label, base.DEC, names)
    return function(input, tree)
        local start = input.at
        local index, range = take_below(input, 32, #variants, label:lower())
        local item = tree:add(shown, range, index):set_text(label .. ": " .. names[index])
        fill(item, start, readers[index], input)
        return names[index], item
    end
end

---------------------------------------------------------------------------------------------------
-- The messages, as the enums Up and Down of tiot-protocol define them.
---------------------------------------------------------------------------------------------------

local MAX_EVENTS, MAX_CAUSES, MAX_SEATS, MAX_MINERS, MAX_HANDLERS = 6, 4, 8, 32, 16

local device = varint(16, "device", "Device")
local handler = octet("handler", "Handler")
local chain = varint(16, "chain", "Chain")
local seat = octet("seat", "Seat")
local era = varint(32, "era", "Era")
local height = varint(32, "height", "Height")
local height_low = octet("height_low", "Height (low octet)")
local counter = varint(32, "counter", "Counter")
local counter_low = octet("counter_low", "Counter (low octet)")
local heard = varint(32, "heard", "Heard (last event counter)")
local heard_low = octet("heard_low", "Heard (low octet of the last event counter)")
local command_number = varint(32, "command_number", "Command")
local command_low = octet("command_number_low", "Command (low octet)")
local solution = varint(16, "solution", "Solution")
local room = octet("room", "Room (octets in the slot)")
local tip = octet("tip", "Tip (first octet of the link)")
local link = bytes(8, "link", "Link")
local key = bytes(4, "key", "Key id")
local tag = bytes(8, "tag", "Device's tag")

local head = sequence(chain, height, link)
local anchor = sequence(varint(64, "anchor.index", "Entry"), bytes(8, "anchor.hash", "Entry's hash"))
local clock = list(MAX_EVENTS, group("Vector entry", device, octet("count", "Count")))
local command = sequence(device, command_low, handler, chain, heard_low, room, tag)

local event = sequence(device, handler, counter, choice("causes", "Causes", {
    { "None" },
    { "Previous" },
    { "Listed", list(MAX_CAUSES, group("Cause", chain, height, octet("position", "Position"))) },
}))

local origin = choice("origin", "Origin", {
    { "Spontaneous" },
    { "InChain", chain },
    { "Command", command_number },
})

local objection = choice("objection", "Objection", {
    { "Parent" }, { "Order" }, { "Puzzle" }, { "Cause" }, { "History" },
})

local up = choice("up", "Message", {
    { "Request", handler, counter, origin, varint(32, "seen", "Seen (height)"), clock },
    { "Acted", counter_low, command_low, little_endian(2, "seen_low", "Seen (low octets of the height)") },
    { "Mined", counter_low, command_low, little_endian(2, "mined.solution", "Solution") },
    { "Accepted", octet("accepted", "Command (low octet)") },
    { "More" },
    { "Proposal", chain, link, list(MAX_EVENTS, group("Event", device, solution)) },
    { "Vote", chain, octet("ballot", "Ballot (first octet of its digest)") },
    { "Against", chain, objection },
    { "Behind", chain, height_low },
    { "Fetch", chain, height_low },
    { "Hello", optional(era), optional(anchor), heard, command_number },
    { "Testimony", head },
})

local welcome = sequence(
    device, era, octet("cut", "Cut (events kept)"),
    list(MAX_SEATS, group("Seat", chain, seat, bytes(3, "challenge", "Challenge"))),
    group("Handlers' homes", list(MAX_HANDLERS, octet("home", "Seat (index in the list)"))),
    heard, command_number, varint(32, "nonce", "Nonce"), flag("disputed", "Disputed"))

local down = choice("down", "Message", {
    { "Head", head },
    { "Tip", chain, tip },
    { "Stamp", clock },
    { "Event", event },
    { "Solved", event, solution },
    { "Commit" },
    { "Step", device, handler, counter },
    { "Relay", octet("relay", "First (number in FIFO order)") },
    { "Ballot", seat },
    { "Invite", device },
    { "Adopt", device, tag },
    { "Call", device, room },
    { "CallEach", list(MAX_MINERS, device), room },
    { "Command", command },
    { "Prompt", command, tip },
    { "Seal", anchor },
    { "Receipt", device, heard_low, tag },
    { "Summon", key },
    { "Welcome", key, welcome, tag },
    { "Hold" },
})

---------------------------------------------------------------------------------------------------
-- The extensions, as tiot-protocol's module `extended` defines them.
---------------------------------------------------------------------------------------------------

local MAX_VALUE = 32
local is_text_field = field("bool", "is_text", "Text")

-- Twice its length, plus 1 for text, and then its spelling.
local function value(name, label)
    local shown = field("string", name, label)
    return function(input, tree)
        local header = take(input, 1)
        local length, is_text = math.floor(header:uint() / 2), header:uint() % 2 == 1
        if length < 1 or length > MAX_VALUE then
            refuse("a value cannot have " .. length .. " octets")
        end
        local range = take(input, length)
        tree:add(is_text_field, header, is_text)
        tree:add_packet_field(shown, range, ENC_UTF_8)
        return words(label, range:string(ENC_UTF_8):gsub("%c", "?"))
    end
end

local carried = value("value", "Value")

local EXTENSIONS = {
    [32] = { "Reading", sequence(counter_low, carried) },
    [33] = { "Age", sequence(counter_low, varint(64, "waited", "Waited (microseconds)")) },
    [34] = { "Ending", sequence(command_number, flag("failed", "Failed"), optional(value("reason", "Reason"))) },
    [35] = { "Terms", sequence(device, optional(carried), varint(32, "overtakes", "Overtakes (commands up to)")) },
    [36] = { "Closed", sequence(device, command_number, tag) },
}

local extension_names = {}
for number, known in pairs(EXTENSIONS) do
    extension_names[number] = known[1]
end
local extension_field = field("uint8", "extension", "Extension", base.DEC, extension_names)

local function at_extension(input)
    local number = input.tvb(input.at, 1):uint()
    return number >= 32 and number <= 127
end

-- One of an unknown kind is passed over.
local function extension(input, tree)
    if not at_extension(input) then
        refuse("a message follows an extension")
    end
    local start, number = input.at, take(input, 1)
    local length = take(input, 1):uint()
    if input.at + length > input.stop then
        refuse("it is cut short")
    end
    local body, known = { tvb = input.tvb, at = input.at, stop = input.at + length }, EXTENSIONS[number:uint()]
    local name = known and known[1] or "Extension " .. number:uint()
    local item = tree:add(extension_field, number):set_text("Extension: " .. name)
    if known then
        fill(item, start, known[2], body)
        if body.at < body.stop then
            refuse("an extension is too long")
        end
    end
    input.at = body.stop
    return name, item
end

local STANDS_ALONE = { Command = true, Prompt = true, Seal = true, Receipt = true, Welcome = true, Hold = true }

---------------------------------------------------------------------------------------------------
-- Packets.
---------------------------------------------------------------------------------------------------

local version_field = field("uint8", "version", "Version", base.DEC, nil, 0xc0)
local kind_field = field("uint8", "kind", "Kind", base.DEC, KINDS, 0x38)
local sender = varint(16, "sender", "Device (sender)")
local sender_key = field("bytes", "sender_key", "Key id (sender)")
local packet_counter_field = field("uint32", "packet.counter", "Packet counter (its low octets, except in a hello)")
local packet_tag = bytes(8, "packet.tag", "Sender's tag")
local group_tag = bytes(4, "packet.group_tag", "Group's tag")
local fragment_index = field("uint8", "fragment.index", "Index", base.DEC, nil, 0x7f)
local fragment_last = field("bool", "fragment.last", "Last", 8, nil, 0x80)
local fragment_data = field("bytes", "fragment.data", "Data")
local frequency_field = field("uint32", "frequency", "Frequency (kHz)")

-- The kind of packet that `tvb` holds, or nil if it is another protocol's or version's.
local function kind_of(tvb)
    local header = tvb:len() > 0 and tvb(0, 1):uint() or 0
    if header % 8 == FRAME_TYPE and math.floor(header / 64) == AIR_VERSION then
        return KINDS[math.floor(header / 8) % 8] or "Unknown"
    end
end

local function read_uplink(kind, input, pinfo, tree, names)
    input.stop = input.stop - 8
    if kind == "Hello" then
        local id = take(input, 4)
        tree:add(sender_key, id)
        pinfo.cols.src = "key " .. id:bytes():tohex(true)
    else
        pinfo.cols.src = sender(input, tree)
    end
    pinfo.cols.dst = "gateway"
    tree:add_le(packet_counter_field, take(input, ({ Vote = 1, Uplink = 2, Hello = 4 })[kind]))
    local read = up
    while input.at < input.stop do
        if kind == "Vote" then
            refuse("a bare vote has no messages")
        end
        read = at_extension(input) and extension or read
        names[#names + 1] = read(input, tree)
    end
    input.stop = input.stop + 8
    packet_tag(input, tree)
end

local function read_downlink(kind, input, pinfo, tree, names)
    pinfo.cols.src, pinfo.cols.dst = "gateway", "nodes"
    local trailer = kind == "Broadcast" and 4 or 0
    input.stop = input.stop - trailer
    local read = down
    while input.at < input.stop do
        read = at_extension(input) and extension or read
        local name, item = read(input, tree)
        names[#names + 1] = name
        if kind == "Direct" and not STANDS_ALONE[name] then
            item:add_proto_expert_info(untagged)
        end
    end
    input.stop = input.stop + trailer
    if kind == "Broadcast" then
        group_tag(input, tree)
    elseif #names == 0 then
        names[1] = "wake-up"
    end
end

-- The fragments so far from each sender, and the packets that frames have completed. Wireshark
-- goes through the frames in order only once.
local partial, completed = {}, {}
local interface_id = Field.new("frame.interface_id")

function tiot.init()
    partial, completed = {}, {}
end

-- Returns the whole packet, if this is its last fragment and none was lost.
local function read_fragment(input, pinfo, tree, names)
    local mark = take(input, 1)
    local index, last = mark:uint() % 128, mark:uint() >= 128
    tree:add(fragment_index, mark)
    tree:add(fragment_last, mark)
    names[1] = last and index .. " (last)" or tostring(index)
    local data = ""
    if input.at < input.stop then
        local range = take(input, input.stop - input.at)
        tree:add(fragment_data, range)
        data = range:bytes():tohex()
    end
    if not pinfo.visited then
        local from = tostring(interface_id()) .. " " .. tostring(pinfo.src)
        local before = index == 0 and "" or partial[from]
        if before and #before == 2 * FRAGMENT * index then
            partial[from] = not last and before .. data or nil
            completed[pinfo.number] = last and before .. data or nil
        end
    end
    local whole = completed[pinfo.number]
    return whole and whole ~= "" and ByteArray.new(whole):tvb("Reassembled tiot packet") or nil
end

local READERS = {
    Uplink = read_uplink, Hello = read_uplink, Vote = read_uplink, Broadcast = read_downlink, Direct = read_downlink,
}

local function dissect(tvb, pinfo, root, reassembled)
    local kind = kind_of(tvb)
    if not kind then
        return nil
    end
    local tree = root:add(tiot, tvb())
    tree:add(version_field, tvb(0, 1))
    tree:add(kind_field, tvb(0, 1))
    local input, names = { tvb = tvb, at = 1, stop = tvb:len() }, {}
    local good, result = pcall(function()
        if tvb:len() > MAX_PACKET then
            refuse("it has over " .. MAX_PACKET .. " octets")
        elseif kind == "Fragment" and not reassembled then
            return read_fragment(input, pinfo, tree, names)
        end
        local read = READERS[kind] or refuse("its kind is not a packet's")
        read(kind, input, pinfo, tree, names)
    end)
    local summary = #names > 0 and kind .. ": " .. table.concat(names, ", ") or kind
    tree:append_text(", " .. summary)
    pinfo.cols.protocol = "tiot"
    pinfo.cols.info = good and summary or summary .. " [malformed]"
    if good and result then
        dissect(result, pinfo, root, true)
    elseif not good and type(result) == "table" then
        tree:add_proto_expert_info(malformed, "Malformed packet: " .. result.reason)
    elseif not good then
        error(result, 0)
    end
    return tree
end

function tiot.dissector(tvb, pinfo, tree)
    return dissect(tvb, pinfo, tree) and tvb:len() or 0
end

---------------------------------------------------------------------------------------------------
-- The radios.
---------------------------------------------------------------------------------------------------

DissectorTable.get("loratap.syncword"):add(0x12, tiot)
DissectorTable.get("btcommon.eir_ad.manufacturer_company_id"):add(0xffff, tiot)

-- Wireshark's 802.15.4 dissector has no hook for the reserved frame type that tiot uses, and
-- would call such frames malformed. So this takes the link type, and passes all others on.
local over_tap = Proto("tiot_tap", "tiot in IEEE 802.15.4 TAP")
local encapsulations = DissectorTable.get("wtap_encap")
local standard_tap = encapsulations:get_dissector(wtap_encaps.IEEE802_15_4_TAP)
local TLV_FCS, TLV_FREQUENCY = 0, 11

-- The payload without its FCS, and the frequency's range; or nil if there is no payload.
local function unwrap_tap(tvb)
    local length = tvb:len() >= 4 and tvb(2, 2):le_uint() or 0
    if length < 4 or length >= tvb:len() then
        return nil
    end
    local at, fcs, frequency = 4, 0, nil
    while at + 8 <= length do
        local kind, size = tvb(at, 2):le_uint(), tvb(at + 2, 2):le_uint()
        if kind == TLV_FCS then
            fcs = 2 * tvb(at + 4, 1):uint()
        elseif kind == TLV_FREQUENCY then
            frequency = tvb(at + 4, 4)
        end
        at = at + 4 + 4 * math.ceil(size / 4)
    end
    if length + fcs < tvb:len() then
        return tvb(length, tvb:len() - length - fcs):tvb(), frequency
    end
end

function over_tap.dissector(tvb, pinfo, root)
    local payload, frequency = unwrap_tap(tvb)
    if not (payload and kind_of(payload)) then
        return standard_tap:call(tvb, pinfo, root)
    end
    local header = root:add(over_tap, tvb(0, tvb(2, 2):le_uint()))
    if frequency and frequency:le_float() >= 0 and frequency:le_float() < 2 ^ 32 then
        header:add(frequency_field, frequency, math.floor(frequency:le_float()))
    end
    dissect(payload, pinfo, root)
    return tvb:len()
end

encapsulations:add(wtap_encaps.IEEE802_15_4_TAP, over_tap)

tiot.fields = fields
tiot.experts = { malformed, untagged }
