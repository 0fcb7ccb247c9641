proc parameter_pattern {parameter} {
    return "(NAME=\"$parameter\" VALUE=\")(\[^\"\]+)"
}

proc parameter {hwh parameter} {
    if {![regexp [parameter_pattern $parameter] $hwh -> before value]} {
        error "Vivado's .hwh has no $parameter, so the board's clock cannot be set"
    }
    return $value
}

proc with_parameter {hwh parameter value} {
    parameter $hwh $parameter
    return [regsub [parameter_pattern $parameter] $hwh "\\1$value"]
}

cd [file dirname [file normalize [info script]]]
if {![regexp {^202[2-5]\.} [version -short]]} {
    puts "WARNING: these scripts were written for Vivado 2022.1 to 2025.2, not [version -short]"
}

# No board files are needed: the board's firmware sets the processor up, and a bitstream cannot.
create_project -force $name vivado -part $part
add_files -norecurse $sources
update_compile_order -fileset sources_1
source block_design.tcl
make_wrapper -files [get_files $design.bd] -top -import
set_property top ${design}_wrapper [current_fileset]
update_compile_order -fileset sources_1

launch_runs impl_1 -to_step write_bitstream -jobs 4
wait_on_run impl_1
set run [get_runs impl_1]
if {[get_property PROGRESS $run] ne "100%"} {
    error "synthesis or implementation failed; see runme.log in the folders of vivado/$name.runs"
}
open_run impl_1
report_timing_summary -file timing.rpt
report_utilization -file utilization.rpt

# Vivado writes a bitstream whether or not it meets timing.
foreach {check statistic} {setup WNS hold WHS pulse-width TPWS} {
    set slack [get_property STATS.$statistic $run]
    if {![string is double -strict $slack]} {
        error "timing is not met: Vivado reports no $check slack; see timing.rpt"
    }
    if {$slack < 0} {
        error "timing is not met: the $check slack is $slack ns; see timing.rpt, and generate\
            again with a lower --clock-mhz"
    }
}

# pynq 3 applies the divisors of the .hwh to the PLL as the board booted it, which need not be the
# one that Vivado assumed. Store those that give the timed clock, or the next slower one, from it.
set file [open vivado/$name.gen/sources_1/bd/$design/hw_handoff/$design.hwh rb]
set hwh [read $file]
close $file
set timed_mhz [parameter $hwh $timed_clock]
# The margin is for a 33.333 MHz crystal, which turns 250 MHz into 249.9975.
set divisor [expr {int(ceil(0.9999 * $pll_mhz / $timed_mhz))}]
set hwh [with_parameter $hwh $first_divisor $divisor]
set hwh [with_parameter $hwh $second_divisor 1]

# Gather everything first, so that a failure leaves the last good build as it was.
set staging vivado/deploy
file delete -force $staging
file mkdir $staging deploy
set file [open $staging/$name.hwh wb]
puts -nonewline $file $hwh
close $file
file copy vivado/$name.runs/impl_1/${design}_wrapper.bit $staging/$name.bit
file copy $name.json $name.pyz run.sh $staging
# A notebook that is already there may hold someone's work.
foreach notebook $notebooks {
    if {[file exists $notebook] && ![file exists deploy/$notebook]} {
        file copy $notebook $staging
    }
}
file rename -force {*}[glob $staging/*] deploy

puts "Timing is met at [format %.1f $timed_mhz] MHz; the board will run at\
    [format %.1f [expr {double($pll_mhz) / $divisor}]] MHz."
puts "Copy [file normalize deploy] to the board, and there: sudo bash deploy/run.sh"
