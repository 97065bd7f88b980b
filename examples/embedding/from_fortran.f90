! Calls an exported model of three inputs and two outputs. Usage: from_fortran ALPHA RE NCRIT
program from_fortran
    use, intrinsic :: iso_c_binding, only: c_double
    implicit none
    interface
        subroutine wing_eval(x, y) bind(c)
            import :: c_double
            real(c_double), intent(in) :: x(*)
            real(c_double), intent(out) :: y(*)
        end subroutine
        subroutine wing_gradient(x, y, dy) bind(c)
            import :: c_double
            real(c_double), intent(in) :: x(*)
            real(c_double), intent(out) :: y(*), dy(*)
        end subroutine
    end interface
    real(c_double) :: x(3), y(2), dy(3, 2)  ! dy(j, i) is the derivative of output i by input j
    character(64) :: argument
    integer :: j

    do j = 1, 3
        call get_command_argument(j, argument)
        read (argument, *) x(j)
    end do
    call wing_eval(x, y)
    print '(2es26.17e3)', y
    call wing_gradient(x, y, dy)
    print '(3es26.17e3)', dy
end program
