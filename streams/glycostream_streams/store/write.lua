-- Writes patients' changes and the position together, if the writer still owns the partition.
-- KEYS: the partition's hash, and its set of patient ids.
-- ARGV: epoch, the number of this write, 1 to start afresh, the position (empty while the state is
--   incomplete), the patients' key prefix, 32-bit counts and lengths, and all strings joined.
local epoch, number, afresh = tonumber(ARGV[1]), tonumber(ARGV[2]), ARGV[3] == '1'
local prefix, numbers, strings = ARGV[5], ARGV[6], ARGV[7]

local stored = redis.pcall('HMGET', KEYS[1], 'epoch', 'writes')
local stored_epoch, writes = tonumber(stored[1]) or 0, tonumber(stored[2])
if stored_epoch > epoch then
  return 'fenced'
end
if afresh then
  for _, id in ipairs(redis.pcall('SMEMBERS', KEYS[2])) do
    redis.call('UNLINK', prefix .. id)
  end
  redis.call('UNLINK', KEYS[1], KEYS[2])
elseif stored_epoch == epoch and writes == number then
  return 'written'  -- A retry, after an answer that did not get through.
elseif stored_epoch < epoch or writes ~= number - 1 then
  return 'lost'
end

local number_at, string_at = 1, 1
local function next_number()
  local value
  value, number_at = struct.unpack('<I4', numbers, number_at)
  return value
end
local function next_string()
  local from = string_at
  string_at = from + next_number()
  return string.sub(strings, from, string_at - 1)
end

-- Gives false for a key of the wrong type. A full or read-only Redis refuses the first write, so
-- raising that leaves everything as it was.
local function attempt(...)
  local reply = redis.pcall(...)
  if type(reply) == 'table' and not string.find(reply.err, 'WRONGTYPE', 1, true) then
    error(reply)
  end
  return type(reply) ~= 'table'
end

local function call_with(command, key, count)
  while count > 0 do
    local arguments = {}
    for i = 1, math.min(count, 1000) do  -- Lua cannot unpack many more.
      arguments[i] = next_string()
    end
    count = count - #arguments
    if not attempt(command, key, unpack(arguments)) then
      for _ = 1, count do
        next_string()
      end
      return false
    end
  end
  return true
end

local REPLACE, EXPIRE = 1, 2
local intact = true
while number_at <= #numbers do
  local action, set, deleted = next_number(), next_number(), next_number()
  local id = next_string()
  local key = prefix .. id
  if action == REPLACE or action == EXPIRE then
    redis.call('DEL', key)
    intact = attempt(action == REPLACE and 'SADD' or 'SREM', KEYS[2], id) and intact
  end
  intact = call_with('HSET', key, set) and intact
  intact = call_with('HDEL', key, deleted) and intact
end
if not intact then
  redis.call('HDEL', KEYS[1], 'position', 'writes')
  return 'lost'
end
redis.call('HSET', KEYS[1], 'epoch', ARGV[1], 'writes', ARGV[2], 'position', ARGV[4])
return 'written'
