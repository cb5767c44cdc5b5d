; Feeds cells to the SIMD lanes of a kernel. A lane takes the next cell as soon as its own is done.
; Cells wait on lists, one for each phase. When a call ends, every cell is back on one of them.
; A list takes `room` numbers: its length, and then its cells.

; A phase's urgency, the nanoseconds of one of its passes, and the passes that it has made. Then its
; kernel, and the rest of what `feed` takes.
%Phase = type {i64, i64, i64, void (i64*, i64*)*, i64*, i64*, i64, i64*, i64*, i64, i64*, i64, i64*, i64*}

; Copies one cell between its arrays and a lane. Each array is its address, its rows, and then in
; bytes: the size of an element, the distance between rows, and the distance between cells.
define private void @copy(i64* %arrays, i64 %many, i64 %cell, i64* %lane, i64 %lanes, i1 %inward) {
entry:
  br label %array
array:
  %k = phi i64 [0, %entry], [%k.next, %row]
  %first = phi i64* [%lane, %entry], [%slot, %row]
  %more = icmp slt i64 %k, %many
  br i1 %more, label %open, label %done
open:
  %k.next = add i64 %k, 1
  %k5 = mul i64 %k, 5
  %address.at = getelementptr i64, i64* %arrays, i64 %k5
  %rows.at = getelementptr i64, i64* %address.at, i64 1
  %bytes.at = getelementptr i64, i64* %address.at, i64 2
  %stride.at = getelementptr i64, i64* %address.at, i64 3
  %apart.at = getelementptr i64, i64* %address.at, i64 4
  %address = load i64, i64* %address.at
  %rows = load i64, i64* %rows.at
  %bytes = load i64, i64* %bytes.at
  %stride = load i64, i64* %stride.at
  %apart = load i64, i64* %apart.at
  %flags = icmp eq i64 %bytes, 1
  %offset = mul i64 %cell, %apart
  %start = add i64 %address, %offset
  br label %row
row:
  %left = phi i64 [%rows, %open], [%left.next, %moved]
  %place = phi i64 [%start, %open], [%place.next, %moved]
  %slot = phi i64* [%first, %open], [%slot.next, %moved]
  %some = icmp sgt i64 %left, 0
  br i1 %some, label %move, label %array
move:
  %word = inttoptr i64 %place to i64*
  %byte = inttoptr i64 %place to i8*
  br i1 %inward, label %in, label %out
in:
  br i1 %flags, label %in.flag, label %in.word
in.word:
  %a = load i64, i64* %word
  store i64 %a, i64* %slot
  br label %moved
in.flag:
  %b = load i8, i8* %byte
  %b.wide = zext i8 %b to i64
  store i64 %b.wide, i64* %slot
  br label %moved
out:
  %c = load i64, i64* %slot
  br i1 %flags, label %out.flag, label %out.word
out.word:
  store i64 %c, i64* %word
  br label %moved
out.flag:
  %c.narrow = trunc i64 %c to i8
  store i8 %c.narrow, i8* %byte
  br label %moved
moved:
  %left.next = sub i64 %left, 1
  %place.next = add i64 %place, %stride
  %slot.next = getelementptr i64, i64* %slot, i64 %lanes
  br label %row
done:
  ret void
}

; Works on the cells of the kernel's `own` list, which must not be empty. The kernel leaves the number
; of each lane's next list in `next`, where 1 means its own. This ends after so many `passes`, or if it
; `yields`, once a lane has fallen idle. Gives the passes that were left.
define private i64 @feed(i64* %row, i64* %lists, i64 %room, i64 %own, i1 %yields, i64 %passes) {
entry:
  %phase.at = bitcast i64* %row to %Phase*
  %phase = load %Phase, %Phase* %phase.at
  %kernel = extractvalue %Phase %phase, 3
  %cells = extractvalue %Phase %phase, 4
  %shared = extractvalue %Phase %phase, 5
  %lanes = extractvalue %Phase %phase, 6
  %owners = extractvalue %Phase %phase, 7
  %inputs = extractvalue %Phase %phase, 8
  %inputs.many = extractvalue %Phase %phase, 9
  %outputs = extractvalue %Phase %phase, 10
  %outputs.many = extractvalue %Phase %phase, 11
  %results = extractvalue %Phase %phase, 12
  %next = extractvalue %Phase %phase, 13
  %own.first = mul i64 %own, %room
  %queue = getelementptr i64, i64* %lists, i64 %own.first
  br label %pass
pass:
  %passes.left = phi i64 [%passes, %entry], [%passes.next, %run], [%passes.left, %decide]
  %ending = phi i1 [false, %entry], [false, %run], [true, %decide]
  %before = phi i64 [0, %entry], [%busy.next, %run], [0, %decide]
  %fresh = icmp eq i64 %passes.left, %passes
  br label %lane
lane:
  %l = phi i64 [0, %pass], [%l.next, %counted]
  %busy = phi i64 [0, %pass], [%busy.next, %counted]
  %owner.at = getelementptr i64, i64* %owners, i64 %l
  %argument = getelementptr i64, i64* %cells, i64 %l
  %owner = load i64, i64* %owner.at
  %idle = icmp slt i64 %owner, 0
  br i1 %idle, label %refill, label %ask
ask:
  %next.at = getelementptr i64, i64* %next, i64 %l
  %wanted = load i64, i64* %next.at
  %to = select i1 %ending, i64 %own, i64 %wanted
  %leaves = icmp ne i64 %wanted, 1
  %goes = or i1 %leaves, %ending
  br i1 %goes, label %retire, label %counted
retire:
  %result = getelementptr i64, i64* %results, i64 %l
  call void @copy(i64* %outputs, i64 %outputs.many, i64 %owner, i64* %result, i64 %lanes, i1 false)
  %to.first = mul i64 %to, %room
  %list = getelementptr i64, i64* %lists, i64 %to.first
  %length = load i64, i64* %list
  %longer = add i64 %length, 1
  %end = getelementptr i64, i64* %list, i64 %longer
  store i64 %longer, i64* %list
  store i64 %owner, i64* %end
  store i64 -1, i64* %owner.at
  br label %refill
refill:
  br i1 %ending, label %counted, label %look
look:
  %waiting = load i64, i64* %queue
  %some = icmp sgt i64 %waiting, 0
  br i1 %some, label %take, label %none
take:
  %cell.at = getelementptr i64, i64* %queue, i64 %waiting
  %cell = load i64, i64* %cell.at
  %fewer = sub i64 %waiting, 1
  store i64 %fewer, i64* %queue
  store i64 %cell, i64* %owner.at
  call void @copy(i64* %inputs, i64 %inputs.many, i64 %cell, i64* %argument, i64 %lanes, i1 true)
  br label %counted
none:
  br i1 %fresh, label %spare, label %counted
spare:  ; a loop in an empty lane might never end
  %copied = load i64, i64* %owners
  call void @copy(i64* %inputs, i64 %inputs.many, i64 %copied, i64* %argument, i64 %lanes, i1 true)
  br label %counted
counted:
  %working = phi i64 [1, %ask], [0, %refill], [1, %take], [0, %none], [0, %spare]
  %busy.next = add i64 %busy, %working
  %l.next = add i64 %l, 1
  %others = icmp slt i64 %l.next, %lanes
  br i1 %others, label %lane, label %filled
filled:
  %empty = icmp eq i64 %busy.next, 0
  br i1 %empty, label %stop, label %decide
decide:
  %thinner = icmp slt i64 %busy.next, %before
  %yield = and i1 %thinner, %yields
  %spent = icmp eq i64 %passes.left, 0
  %enough = or i1 %yield, %spent
  br i1 %enough, label %pass, label %run
run:
  call void %kernel(i64* %cells, i64* %shared)
  %passes.next = sub i64 %passes.left, 1
  br label %pass
stop:
  ret i64 %passes.left
}

; Feeds one phase after another, always that with the greatest product of its urgency and its cells.
; Ends when there is none, or that phase has no kernel. Gives 1 if it ends because its passes have
; taken the `time`, as far as their paces tell.
define i64 @drive(i64* %phases, i64 %many, i64* %lists, i64 %room, i64 %time) {
entry:
  %yields = icmp sgt i64 %many, 2
  br label %choose
choose:
  %left = phi i64 [%time, %entry], [%left.next, %work]
  br label %each
each:
  %k = phi i64 [1, %choose], [%k.next, %each]
  %best = phi i64 [0, %choose], [%best.next, %each]
  %most = phi i64 [0, %choose], [%most.next, %each]
  %k.row = mul i64 %k, 14
  %k.list = mul i64 %k, %room
  %urgency.at = getelementptr i64, i64* %phases, i64 %k.row
  %length.at = getelementptr i64, i64* %lists, i64 %k.list
  %urgency = load i64, i64* %urgency.at
  %length = load i64, i64* %length.at
  %claim = mul i64 %urgency, %length
  %better = icmp sgt i64 %claim, %most
  %best.next = select i1 %better, i64 %k, i64 %best
  %most.next = select i1 %better, i64 %claim, i64 %most
  %k.next = add i64 %k, 1
  %others = icmp slt i64 %k.next, %many
  br i1 %others, label %each, label %chosen
chosen:  ; the first list is of the cells that are done, and has no kernel
  %first = mul i64 %best.next, 14
  %row = getelementptr i64, i64* %phases, i64 %first
  %kernel.at = getelementptr i64, i64* %row, i64 3
  %kernel = load i64, i64* %kernel.at
  %missing = icmp eq i64 %kernel, 0
  br i1 %missing, label %stop, label %work
work:
  %pace.at = getelementptr i64, i64* %row, i64 1
  %made.at = getelementptr i64, i64* %row, i64 2
  %pace = load i64, i64* %pace.at
  %earlier = load i64, i64* %made.at
  %almost = sub i64 %left, 1
  %whole = udiv i64 %almost, %pace
  %passes = add i64 %whole, 1
  %unused = call i64 @feed(i64* %row, i64* %lists, i64 %room, i64 %best.next, i1 %yields, i64 %passes)
  %made = sub i64 %passes, %unused
  %all = add i64 %earlier, %made
  store i64 %all, i64* %made.at
  %spent = mul i64 %made, %pace
  %left.next = sub i64 %left, %spent
  %more = icmp sgt i64 %left.next, 0
  br i1 %more, label %choose, label %stop
stop:
  %timed = phi i64 [0, %chosen], [1, %work]
  ret i64 %timed
}
