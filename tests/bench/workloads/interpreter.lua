-- Matching on a recursive enum: evaluate one expression tree for many values of its variable.
-- The tags are 1 number, 2 variable, 3 add, 4 multiply, 5 double and 6 if-even.
local seed = 1
local function random(n)
  seed = seed * 48271 % 2147483647
  return seed % n
end

local function grow(depth)
  if depth == 0 then
    if random(2) == 0 then return { 2 } end
    return { 1, random(100) }
  end
  local kind = random(4)
  if kind == 0 then return { 3, grow(depth - 1), (grow(depth - 1)) } end
  if kind == 1 then return { 4, grow(depth - 1), (grow(depth - 1)) } end
  if kind == 2 then return { 5, (grow(depth - 1)) } end
  return { 6, grow(depth - 1), grow(depth - 1), (grow(depth - 1)) }
end

local function evaluate(expr, x)
  local tag = expr[1]
  if tag == 1 then
    return expr[2]
  elseif tag == 2 then
    return x
  elseif tag == 3 then
    return (evaluate(expr[2], x) + evaluate(expr[3], x)) % 10007
  elseif tag == 4 then
    return evaluate(expr[2], x) * evaluate(expr[3], x) % 10007
  elseif tag == 5 then
    return evaluate(expr[2], x) * 2 % 10007
  elseif evaluate(expr[2], x) % 2 == 0 then
    return evaluate(expr[3], x)
  end
  return evaluate(expr[4], x)
end

local tree = grow(11)
local sum = 0
for x = 0, 7999 do sum = sum + evaluate(tree, x) end
print(string.format("%d", sum))
