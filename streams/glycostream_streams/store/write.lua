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

-- Gives false for a key of the wrong type. A full or read-only Redis refuses the first write, so
-- raising that leaves everything as it was.
local function succeeded(reply)
  if type(reply) ~= 'table' then
    return true
  elseif not string.find(reply.err, 'WRONGTYPE', 1, true) then
    error(reply)
  end
  return false
end

local read, sub, call, unpack, min = struct.unpack, string.sub, redis.pcall, unpack, math.min
local REPLACE, EXPIRE, MOST_ARGUMENTS = 1, 2, 1000
local intact, words, number_at, string_at = true, {}, 1, 1

-- Calls a command on a key, with the next `count` strings.
local function call_with(command, key, count)
  for first = 1, count, MOST_ARGUMENTS do
    local size, length = min(count - first + 1, MOST_ARGUMENTS), 0
    for index = 1, size do
      length, number_at = read('<I4', numbers, number_at)
      words[index] = sub(strings, string_at, string_at + length - 1)
      string_at = string_at + length
    end
    intact = succeeded(call(command, key, unpack(words, 1, size))) and intact
  end
end

while number_at <= #numbers do
  local action, set, deleted, length
  action, set, deleted, length, number_at = read('<I4I4I4I4', numbers, number_at)
  local id = sub(strings, string_at, string_at + length - 1)
  local key = prefix .. id
  string_at = string_at + length
  if action == REPLACE or action == EXPIRE then
    intact = succeeded(call(action == REPLACE and 'SADD' or 'SREM', KEYS[2], id)) and intact
    redis.call('DEL', key)
  end
  call_with('HSET', key, set)
  call_with('HDEL', key, deleted)
end
if not intact then
  redis.call('HDEL', KEYS[1], 'position', 'writes')
  return 'lost'
end
redis.call('HSET', KEYS[1], 'epoch', ARGV[1], 'writes', ARGV[2], 'position', ARGV[4])
return 'written'
